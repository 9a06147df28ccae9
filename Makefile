GO ?= go
# Extra flags for go test, such as TESTFLAGS='-v -run Reset'.
TESTFLAGS ?=
# RACE=1 turns on the race detector, which needs a C compiler.
RACE ?=
ARCHITECTURES ?= amd64 arm64 armv7 armv7-nofpu armv5 mips mipsle
PREFIX ?= /usr/local

.PHONY: agreement build generate test lint bench bench-vm test-rivals test-debian soak failover fuzz sizes clean
.PHONY: install uninstall packages test-packages test-vm test-openwrt test-routers test-cross vulncheck

# The commit goes into the binary even where GOFLAGS has -buildvcs=false.
build:
	CGO_ENABLED=0 $(GO) build -trimpath -buildvcs=auto -o headgate ./cmd/headgate

# The BPF objects are committed, so only a change to their C needs this, and clang.
generate:
	$(GO) generate ./...

# After `make`, `sudo make install` builds nothing, so root needs no Go.
headgate: go.mod $(shell find . -type f -name '*.go' -not -path './.*')
	$(MAKE) build

export PREFIX DESTDIR SYSCONFDIR
install: headgate
	deploy/install ./headgate

uninstall:
	deploy/install --remove

packages:
	GO=$(GO) deploy/package dist $(ARCHITECTURES)

# One package at a time, because some measure the real kernel. Never from the
# cache, because Go cannot see that the kernel or the binary under test changed.
# A simulation is one goroutine, which the race detector would only slow tenfold.
test:
	CGO_ENABLED=0 $(GO) test -count 1 $(TESTFLAGS) ./bench/internal/sim
	CGO_ENABLED=$(if $(RACE),1,0) $(GO) test -p 1 -count 1 $(if $(RACE),-race) $(TESTFLAGS) $$($(GO) list ./... | grep -v /bench/internal/sim)

# The linter caches findings by content but with absolute paths, so a cache that
# another checkout has filled reports on files that are not there.
lint:
	GOLANGCI_LINT_CACHE=$(CURDIR)/.cache/lint golangci-lint run --allow-serial-runners ./...
	shellcheck -x $$(git grep -lIE '^#!.*[/ ](ba)?sh$$')

bench: build
	./headgate bench all --runs 3

# The comparison with CAKE, on Debian's kernel under QEMU. See docs/bench.md.
AGAINST ?= cake
BENCHFLAGS ?= --markdown
VM_BENCH = vm/run ./headgate bench --against $(AGAINST)
HALF_CABLE = --down 25Mbit --up 5Mbit
bench-vm: build
ifdef ROWS
	@$(VM_BENCH) $(ROWS) $(BENCHFLAGS)
else
	@$(VM_BENCH) cable-down cable-up cable-both crowd $(HALF_CABLE) --duration 12s $(BENCHFLAGS)
	@$(VM_BENCH) steps $(HALF_CABLE) --duration 18s $(BENCHFLAGS)
	@$(VM_BENCH) dsl cellular --duration 30s $(BENCHFLAGS)
endif

test-rivals:
	CGO_ENABLED=0 $(GO) test -tags vm -c -o .cache/rivals.test ./bench/internal/load
	vm/run --with tc .cache/rivals.test -test.v

# What differs on an older kernel, and what needs its VLANs, PPPoE, flowtables or IPsec. See docs/testing.md.
DEBIAN_TESTS ?= CoDel|BridgeCarries|BridgeCounts|LinkOfKind|Flowtable|Owners|IngressQdisc|StoppingSQM|SteeringOutlasts|IPsec|Fragmented|LateSYN|AfterAStop|AfterACrash$$|ECN
test-debian: build
	CGO_ENABLED=0 $(GO) test -tags vm -c -o .cache/e2e.test ./e2e
	vm/run --with ip --with ss --with nft --with tc --with conntrack --with wg --with ethtool --with ./headgate --with .cache/e2e.test \
		env HEADGATE_E2E_BINARY=/programs/headgate e2e.test -test.v -test.parallel 1 -test.run '$(DEBIAN_TESTS)'

# The package's whole life, and the transparency tests, on Debian under QEMU.
test-vm:
	GO=$(GO) vm/test $(PARTS)

# The same on OpenWrt's own programs, which PROGRAMS holds. See docs/testing.md.
test-openwrt:
	GO=$(GO) vm/openwrt/test "$(PROGRAMS)" ipk
	GO=$(GO) vm/openwrt/test "$(PROGRAMS)" apk

# The lab's gateway as a machine with one core and 128 MB, also 32-bit and big-endian.
test-routers:
	GO=$(GO) vm/router evening 50 10
	GO=$(GO) vm/router swarm 20 2
	GO=$(GO) VM_ARCH=armhf vm/router cable-down 10 2
	GO=$(GO) VM_ARCH=s390x vm/router cable-down 10 2

# The tests of the daemon's logic, as a router's processor runs them. qemu-user lacks
# much of netlink and many socket options, so the relay, e2e and the lab are left out.
CROSS_PACKAGES = ./cc ./cli ./nfq ./proxy ./internal/...
test-cross:
	CGO_ENABLED=0 GOARCH=arm GOARM=7 $(GO) test -exec qemu-arm-static -skip InABrowser $(TESTFLAGS) $(CROSS_PACKAGES)
	CGO_ENABLED=0 GOARCH=mips GOMIPS=softfloat $(GO) test -exec qemu-mips-static -skip InABrowser $(TESTFLAGS) $(CROSS_PACKAGES)

test-packages:
	GO=$(GO) deploy/test

GOVULNDB ?= https://vuln.go.dev
vulncheck:
	"$$($(GO) tool -C deploy/tools -n govulncheck)" -db $(GOVULNDB) ./...

SEED ?= 1
soak:
	CGO_ENABLED=0 $(GO) test ./e2e -count 1 -v -timeout 2h -run '^TestSoak$$' -soak 30m -connections 1000000 -seed $(SEED)

# Kills one of two nodes this many times, and holds each failover to 3 s. See docs/nodes.md.
KILLS ?= 20
failover:
	CGO_ENABLED=0 $(GO) test ./e2e -count 1 -v -timeout 2h -run '^TestFailoverTime$$' -failovers $(KILLS)

# Sets ab, gain, bench, iperf3 and irtt on one link, for about twenty minutes.
agreement:
	CGO_ENABLED=0 $(GO) test -p 1 ./bench/ab ./bench/gain -tags agreement -count 1 -v -timeout 30m -run '^TestAgreement$$'

FUZZTIME ?= 10m
fuzz:
	$(GO) test ./nfq -run '^$$' -fuzz . -fuzztime $(FUZZTIME)
	$(GO) test ./internal/sensor -run '^$$' -fuzz . -fuzztime $(FUZZTIME)
	$(GO) test ./bench/ab -run '^$$' -fuzz . -fuzztime $(FUZZTIME)

clean:
	rm -rf headgate dist .cache

# Bytes of the stripped binary: in full, for routers, and the latter compressed.
sizes:
	@mkdir -p .cache && for arch in $(patsubst armv7,arm,$(filter-out armv7-nofpu armv5,$(ARCHITECTURES))); do \
		for tags in "" nolab; do \
			CGO_ENABLED=0 GOOS=linux GOARCH=$$arch GOMIPS=softfloat \
				$(GO) build -trimpath -ldflags '-s -w' -tags "$$tags" -o .cache/size$$tags ./cmd/headgate || exit; \
		done; \
		echo $$arch $$(wc -c <.cache/size) $$(wc -c <.cache/sizenolab) $$(gzip -9 <.cache/sizenolab | wc -c); \
	done
