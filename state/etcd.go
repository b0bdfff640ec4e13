package state

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/inventory"
)

const (
	// A killed run's lock lasts this long. It must outlast an election.
	leaseSeconds   = 10
	requestTimeout = 5 * time.Second
	etcdPatience   = 20 * time.Second
	// A first try is soon given up, since the next goes to another member.
	firstTimeout = 1500 * time.Millisecond
	// A member that is silent this long, and then does not answer a ping, gets no more requests. gRPC allows no less.
	pingAfter   = 10 * time.Second
	pingTimeout = 3 * time.Second
)

var errLockLost = errors.New("this run has lost the lock, and so may not write")

// etcdStore keeps the records under a prefix. Its locks are keys on leases.
type etcdStore struct {
	client *etcd.Client
	prefix string

	mu    sync.Mutex
	locks map[string]*etcdLock
}

type etcdLock struct {
	lease etcd.LeaseID
	// alive ends when the lease can no longer be kept.
	alive context.Context
	stop  func()
	// turn counts the transactions under this lock. It is nil before the first.
	turn *int
}

// parseEtcdURL reads etcd://host:port,host:port/prefix. The scheme etcds asks for TLS.
func parseEtcdURL(where string) (endpoints []string, prefix string, secure bool, err error) {
	scheme, rest, _ := strings.Cut(where, "://")
	hosts, path, _ := strings.Cut(rest, "/")
	if strings.Contains(hosts, "@") {
		return nil, "", false, fault.Refuse("the state's URL must not hold a user or a password").WithHint("put them under [etcd], or in BERTH_ETCD_USER and BERTH_ETCD_PASSWORD")
	}
	if scheme != "etcd" && scheme != "etcds" || hosts == "" || strings.Trim(path, "/") == "" {
		return nil, "", false, fault.Refuse("the state %q is neither a file nor etcd://HOST:PORT,HOST:PORT/PREFIX", where)
	}
	for host := range strings.SplitSeq(hosts, ",") {
		if strings.LastIndex(host, ":") <= strings.LastIndex(host, "]") {
			host += ":2379"
		}
		endpoints = append(endpoints, host)
	}
	// The last part keeps one prefix from lying inside another.
	return endpoints, "/" + strings.Trim(path, "/") + "/@berth/", scheme == "etcds", nil
}

func newEtcd(where string, login inventory.Etcd) (*etcdStore, error) {
	endpoints, prefix, secure, err := parseEtcdURL(where)
	if err != nil {
		return nil, err
	}
	config := etcd.Config{
		Endpoints: endpoints, Username: login.User, Password: login.Password.Text, Logger: zap.NewNop(),
		DialTimeout: 2 * requestTimeout, DialKeepAliveTime: pingAfter, DialKeepAliveTimeout: pingTimeout,
	}
	if secure || login.CA != "" || login.Cert != "" {
		if config.TLS, err = tlsConfig(login); err != nil {
			return nil, fault.Refuse("[etcd]: %w", err)
		}
	}
	client, err := etcd.New(config)
	if err != nil {
		return nil, fmt.Errorf("the state %s: %w", where, etcdFailure(err))
	}
	return &etcdStore{client: client, prefix: prefix, locks: map[string]*etcdLock{}}, nil
}

func tlsConfig(login inventory.Etcd) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if login.CA != "" {
		data, err := os.ReadFile(login.CA)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(data) {
			return nil, fmt.Errorf("%s holds no PEM certificate", login.CA)
		}
	}
	if login.Cert == "" && login.Key == "" {
		return config, nil
	}
	pair, err := tls.LoadX509KeyPair(login.Cert, login.Key)
	config.Certificates = []tls.Certificate{pair}
	return config, err
}

func etcdFailure(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return fault.Fail("etcd does not answer").WithHint("check its addresses and its quorum; for TLS, check ca, cert and key under [etcd]")
	}
	if errors.Is(err, rpctypes.ErrNoSpace) {
		return fault.Fail("the etcd that holds the state is full, and takes no more writes").
			WithHint("free space there with `etcdctl compact` and `etcdctl defrag`, or raise --quota-backend-bytes; then run `etcdctl alarm disarm`")
	}
	if isAboutLogin(err) {
		return fault.Fail("%w", err).WithHint("check user and password under [etcd], and that the user may read and write the prefix")
	}
	return err
}

func isAboutLogin(err error) bool {
	var known rpctypes.EtcdError
	if !errors.As(err, &known) {
		return false
	}
	return known.Code() == codes.PermissionDenied || known.Code() == codes.Unauthenticated ||
		errors.Is(err, rpctypes.ErrAuthFailed) || errors.Is(err, rpctypes.ErrUserEmpty)
}

// passing reports an error such as an election causes.
func passing(err error) bool {
	code := status.Code(err)
	if known := (rpctypes.EtcdError{}); errors.As(err, &known) {
		code = known.Code()
	}
	return errors.Is(err, context.DeadlineExceeded) || code == codes.Unavailable || code == codes.DeadlineExceeded
}

// persist repeats a request through an election. Every request here can be made twice.
func persist[V any](ctx context.Context, request func(context.Context) (V, error)) (V, error) {
	timeout := firstTimeout
	value, err := backoff.Retry(ctx, func() (V, error) {
		attempt, cancel := context.WithTimeout(etcd.WithRequireLeader(ctx), timeout)
		defer cancel()
		timeout = min(timeout+firstTimeout, requestTimeout)
		value, err := request(attempt)
		if err != nil && !passing(err) {
			err = backoff.Permanent(err)
		}
		return value, err
	}, backoff.WithBackOff(backoff.NewConstantBackOff(200*time.Millisecond)), backoff.WithMaxElapsedTime(etcdPatience))
	return value, etcdFailure(err)
}

func (e *etcdStore) held(name string) *etcdLock {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.locks[name]
}

func (e *etcdStore) tryLock(ctx context.Context, name string, holder []byte) (bool, []byte, error) {
	if lock := e.held(name); lock != nil && lock.alive.Err() == nil {
		return true, nil, nil
	}
	key := e.prefix + "locks/" + name
	seen, err := persist(ctx, func(ctx context.Context) (*etcd.GetResponse, error) { return e.client.Get(ctx, key) })
	if err != nil {
		return false, nil, err
	} else if len(seen.Kvs) > 0 {
		return false, seen.Kvs[0].Value, nil
	}
	lease, err := persist(ctx, func(ctx context.Context) (*etcd.LeaseGrantResponse, error) { return e.client.Grant(ctx, leaseSeconds) })
	if err != nil {
		return false, nil, err
	}
	result, err := persist(ctx, func(ctx context.Context) (*etcd.TxnResponse, error) {
		return e.client.Txn(ctx).If(etcd.Compare(etcd.CreateRevision(key), "=", 0)).Then(etcd.OpPut(key, string(holder), etcd.WithLease(lease.ID))).Else(etcd.OpGet(key)).Commit()
	})
	if err != nil {
		return false, nil, err
	}
	if !result.Succeeded {
		// A first try may have won without our hearing of it.
		if there := result.Responses[0].GetResponseRange().Kvs[0]; etcd.LeaseID(there.Lease) != lease.ID {
			return false, there.Value, nil
		}
	}
	alive, stop := context.WithCancel(context.Background())
	go e.keepAlive(alive, stop, lease.ID)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.locks[name] = &etcdLock{lease: lease.ID, alive: alive, stop: stop}
	return true, nil, nil
}

func (e *etcdStore) keepAlive(alive context.Context, stop func(), lease etcd.LeaseID) {
	defer stop()
	for {
		select {
		case <-alive.Done():
			return
		case <-time.After(leaseSeconds * time.Second / 5):
		}
		_, err := persist(alive, func(ctx context.Context) (*etcd.LeaseKeepAliveResponse, error) {
			return e.client.KeepAliveOnce(ctx, lease)
		})
		if err != nil {
			return
		}
	}
}

func (e *etcdStore) unlock(name string) error {
	e.mu.Lock()
	lock := e.locks[name]
	delete(e.locks, name)
	e.mu.Unlock()
	if lock == nil {
		return nil
	}
	lock.stop()
	_, err := persist(context.Background(), func(ctx context.Context) (*etcd.LeaseRevokeResponse, error) { return e.client.Revoke(ctx, lock.lease) })
	return err
}

func (e *etcdStore) close() error {
	return errors.Join(e.unlock("lock"), e.unlock("watch"), e.client.Close())
}
