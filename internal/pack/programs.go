package pack

import (
	"archive/tar"
	"debug/elf"
	"encoding/binary"
	"io"
	"os"
	"path"
	"strings"

	"github.com/berth-cli/berth/internal/facts"
	"github.com/berth-cli/berth/inventory"
	"github.com/berth-cli/berth/state"
)

// Programs lists what a package can run. It gives nil for one that is not on this machine, and does not download.
func (s *Shelf) Programs(blob state.Blob) facts.Programs {
	name := blob.Source
	if inventory.IsURL(name) {
		name = downloadPath(blob)
	}
	if _, err := os.Stat(name); err != nil {
		return nil
	}
	if sum, _ := s.sum(name); sum != blob.SHA256 {
		return nil
	}
	found, _ := s.inspect(name, blob.Source)
	return found.programs
}

// noteProgram keeps an entry that could be run. A link is taken for one until its target is known.
func (in *inspection) noteProgram(name string, header *tar.Header, content io.Reader) {
	switch {
	case header.Typeflag == tar.TypeLink:
		in.programs[name] = in.programs[path.Clean(header.Linkname)]
	case header.Typeflag == tar.TypeSymlink:
		in.programs[name] = ""
	case header.Typeflag != tar.TypeDir && header.Mode&0o111 != 0:
		in.programs[name] = processorOf(content)
	}
}

// installedPrograms gives the programs by their paths under app/.
func (in *inspection) installedPrograms(top string) facts.Programs {
	installed := facts.Programs{}
	for name, processor := range in.programs {
		if target, isLink := in.links[name]; isLink {
			processor = in.programs[path.Join(path.Dir(name), target)]
		}
		installed[strings.TrimPrefix(name, top+"/")] = processor
	}
	return installed
}

var processors = map[elf.Machine]facts.Processor{
	elf.EM_X86_64: "x86_64", elf.EM_386: "i386", elf.EM_AARCH64: "aarch64", elf.EM_ARM: "arm",
	elf.EM_PPC64: "ppc64", elf.EM_S390: "s390x", elf.EM_RISCV: "riscv64", elf.EM_LOONGARCH: "loongarch64",
}

// processorOf reads an ELF header. It gives nothing for a script.
func processorOf(content io.Reader) facts.Processor {
	const machineAt = 18
	head := make([]byte, machineAt+2)
	if _, err := io.ReadFull(content, head); err != nil || string(head[:4]) != elf.ELFMAG {
		return ""
	}
	var order binary.ByteOrder = binary.LittleEndian
	if elf.Data(head[elf.EI_DATA]) == elf.ELFDATA2MSB {
		order = binary.BigEndian
	}
	return processors[elf.Machine(order.Uint16(head[machineAt:]))]
}
