GO ?= go
# Flags for go test, and what it tests: make test TESTFLAGS='-run Probe' PACKAGES=./disks
TESTFLAGS ?=
PACKAGES ?= ./...

# A Debian version, from the last commit.
VERSION ?= $(shell TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M --format=0.0~git%cd.%h 2>/dev/null || echo 0.0)

.PHONY: build install deb bench test race lint test-needs

build:
	CGO_ENABLED=0 $(GO) build -ldflags '-X main.version=$(VERSION)' -o bin/ ./cmd/...

# Takes DESTDIR, PREFIX and SBINDIR. It builds nothing, so that root needs no Go.
install:
	@test -x bin/pdfs || { echo 'Run make build first.' >&2; exit 1; }
	sh packaging/install bin/pdfs

# Makes bin/pdfs_VERSION_ARCH.deb.
deb: build
	rm -rf bin/deb bin/pdfs_*.deb
	DESTDIR=bin/deb PREFIX=/usr SBINDIR=/usr/sbin ZSHDIR=vendor-completions sh packaging/install bin/pdfs
	VERSION='$(VERSION)' GOARCH=$$($(GO) env GOARCH) CGO_ENABLED=0 $(GO) run -C packaging . ../bin

# Needs root and a quiet machine. BENCHFLAGS go to pdfs bench.
bench: build
	bench/compare $(BENCHFLAGS)

# -count=1, because the cache of results cannot see devices, mounts or built programs.
test: test-needs
	$(GO) test -count=1 -timeout=20m $(TESTFLAGS) $(PACKAGES)

# The race detector makes tests ten times slower. So -short shrinks sizes, the tests
# that only count over much data are left to make test, and so are most of tests/.
BULKY = Aged|Samples|Released|ManySmallWrites|LoadIsEven|UnequalDisks|UsageTells|TestLayouts|HugeDirectory|FullOf|EveryPair|TakesOneRound$$|TakesTwoRounds|LargeFilesTake|AwkwardNames|Theorem7|FixedTable|Building|InPartsAreHealed|TooFewParts|DamageIsReported|RepairCut|Lopsided
BUSY_MOUNTS = Maildir|SharedMappings|SIGTERM|LazyUnmount|AddRemove|WaitingClient|StatsAndMetrics|AppendsFrom|Nginx
LISTED = $(or $(shell $(GO) list $(PACKAGES)),$(error no package matches $(PACKAGES)))
# These start no goroutine, so they have no race to find. They run only if PACKAGES names them.
SEQUENTIAL = $(if $(filter ./...,$(PACKAGES)),pdfs/expander pdfs/loadbalance pdfs/internal/expansion pdfs/internal/sim)
UNMOUNTED = $(filter-out pdfs/tests $(SEQUENTIAL),$(LISTED))
RACE = $(GO) test -count=1 -timeout=20m -race -short $(TESTFLAGS)

race: test-needs
	$(if $(UNMOUNTED),$(RACE) -skip '$(BULKY)' $(UNMOUNTED))
	$(if $(filter pdfs/tests,$(LISTED)),$(RACE) -run '$(BUSY_MOUNTS)' pdfs/tests)

# The linter has a module file of its own, to keep it out of the product's.
lint:
	@unformatted=$$("$$($(GO) env GOROOT)/bin/gofmt" -l .) && test -z "$$unformatted" || \
		{ echo "Run gofmt -w on:" $$unformatted >&2; exit 1; }
	$(GO) vet $(PACKAGES)
	$(GO) tool -modfile=tools/go.mod golangci-lint run $(PACKAGES)

test-needs:
	@sh tests/install-packages
	@test "$$(id -u)" = 0 || { \
		echo 'The tests mount filesystems and attach loop devices, which needs root.' >&2; \
		echo 'Run: sudo env "PATH=$$PATH" make $(MAKECMDGOALS)' >&2; exit 1; }
