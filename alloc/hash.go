package alloc

import (
	"encoding/binary"
	"hash/fnv"
	"strings"
)

// Hashes lists the names that PartitionOf takes.
func Hashes() []string { return []string{"fnv1a", "kafka", "redis"} }

// PartitionOf maps a key to one of count partitions by one of the Hashes.
func PartitionOf(hash, key string, count int) int {
	var sum uint32
	switch hash {
	case "redis":
		sum = uint32(crc16(hashTag(key)))
	case "kafka":
		sum = murmur2([]byte(key)) & 0x7fffffff
	default:
		h := fnv.New32a()
		h.Write([]byte(key))
		sum = h.Sum32()
	}
	return int(sum % uint32(count))
}

// hashTag is the part of a key between its first "{" and the next "}", unless that is empty.
func hashTag(key string) string {
	_, rest, _ := strings.Cut(key, "{")
	if tag, _, closed := strings.Cut(rest, "}"); closed && tag != "" {
		return tag
	}
	return key
}

// crc16 is CRC-16/XMODEM.
func crc16(text string) (crc uint16) {
	for _, b := range []byte(text) {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	return crc
}

// murmur2 is 32-bit MurmurHash2 with the seed of Kafka's default partitioner.
func murmur2(data []byte) uint32 {
	const seed, mix = 0x9747b28c, 0x5bd1e995
	h := seed ^ uint32(len(data))
	for ; len(data) >= 4; data = data[4:] {
		k := binary.LittleEndian.Uint32(data) * mix
		h = h*mix ^ (k^k>>24)*mix
	}
	if len(data) > 0 {
		var tail [4]byte
		copy(tail[:], data)
		h = (h ^ binary.LittleEndian.Uint32(tail[:])) * mix
	}
	h = (h ^ h>>13) * mix
	return h ^ h>>15
}
