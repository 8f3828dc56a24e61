package curfew

/*
#include "operation.h"

typedef struct {
	int code;
	curfew_duration left;
	curfew_trail trail;
	curfew_admission admission;
} go_reading;

static inline go_reading go_header_parse(curfew_header kind, const char *value, size_t length) {
	go_reading read = {.trail.size = sizeof read.trail};
	curfew_deadline deadline = {0};
	read.code = curfew_header_parse(kind, value, length, &deadline, &read.trail);
	read.left = curfew_remaining(deadline);
	return read;
}

static inline go_reading go_admit(const curfew_field *fields, size_t count, const curfew_admit_opts *options) {
	go_reading read = {.trail.size = sizeof read.trail, .admission.size = sizeof read.admission};
	read.code = curfew_admit(fields, count, options, &read.admission, &read.trail);
	read.left = curfew_remaining(read.admission.deadline);
	return read;
}

static inline int go_header_format(curfew_header kind, go_limit limit, curfew_trail trail, char *buffer) {
	return curfew_header_format(kind, go_deadline(limit), &trail, buffer, CURFEW_HEADER_VALUE_MAX);
}
*/
import "C"

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
	"unsafe"
)

// A Header is an HTTP or gRPC header that carries a deadline. For net/http, see package curfewhttp.
type Header int32

const (
	HeaderTimex         Header = C.CURFEW_HEADER_TIMEX          // X-TIMEx-Deadline
	HeaderTimexWall     Header = C.CURFEW_HEADER_TIMEX_WALL     // the same, written as a wall-clock time
	HeaderGRPC          Header = C.CURFEW_HEADER_GRPC           // grpc-timeout
	HeaderConnect       Header = C.CURFEW_HEADER_CONNECT        // Connect-Timeout-Ms
	HeaderEnvoy         Header = C.CURFEW_HEADER_ENVOY          // x-envoy-expected-rq-timeout-ms, which Envoy sends
	HeaderEnvoyUpstream Header = C.CURFEW_HEADER_ENVOY_UPSTREAM // x-envoy-upstream-rq-timeout-ms, which Envoy obeys
	HeaderEnvoyPerTry   Header = C.CURFEW_HEADER_ENVOY_PER_TRY  // x-envoy-upstream-rq-per-try-timeout-ms, likewise
)

// OutcomeHeader is the response header that tells why a request was refused.
const OutcomeHeader = C.CURFEW_OUTCOME_HEADER

// headerNames is indexed by Header, from 1.
var headerNames = func() []string {
	names := []string{""}
	for {
		name := C.curfew_header_name(C.curfew_header(len(names)))
		if name == nil {
			return names
		}
		names = append(names, C.GoString(name))
	}
}()

// String is the header's name on the wire, or empty for an unknown one.
func (h Header) String() string {
	if h < 0 || int(h) >= len(headerNames) {
		return ""
	}
	return headerNames[h]
}

func isDeadlineHeader(name string) bool {
	return slices.ContainsFunc(headerNames[1:], func(known string) bool { return strings.EqualFold(known, name) })
}

// A Trail tells where a deadline came from. Only X-TIMEx-Deadline carries it.
type Trail struct {
	Origin string // who set the deadline: up to 64 of A-Z a-z 0-9 _ . -
	Depth  int    // the hops so far
}

type trailKey struct{}

// WithTrail gives [Header.Format] the trail to pass on.
func WithTrail(ctx context.Context, trail Trail) context.Context {
	return context.WithValue(ctx, trailKey{}, trail)
}

// TrailOf returns what [WithTrail] was given, if it was called.
func TrailOf(ctx context.Context) (Trail, bool) {
	trail, ok := ctx.Value(trailKey{}).(Trail)
	return trail, ok
}

func newTrail(raw *C.curfew_trail) Trail { return Trail{textIn(raw.origin[:]), int(raw.depth)} }

// Parse reads a value, and returns the time left. An empty value is [Forever]. The sender is
// trusted here: a server wants [AdmitOptions.Admit].
func (h Header) Parse(value string) (time.Duration, Trail, error) {
	read := C.go_header_parse(C.curfew_header(h), first([]byte(value)), C.size_t(len(value)))
	switch read.code {
	case -C.ENOENT:
		return Forever, Trail{}, nil
	case -C.EBADMSG:
		return 0, Trail{}, fmt.Errorf("curfew: %v: %w: %s", h, syscall.EBADMSG, C.GoString(read.trail.why))
	}
	return time.Duration(read.left), newTrail(&read.trail), failure("parse header", read.code)
}

// Format writes ctx's deadline and trail for the next hop, rounded up. The value is empty if the
// header is to be left out, which is how most say "no limit".
func (h Header) Format(ctx context.Context) (string, error) {
	trail, _ := TrailOf(ctx)
	if hasNUL(trail.Origin) {
		return "", failure("format header", C.int(-C.EINVAL))
	}
	raw := C.curfew_trail{size: C.sizeof_curfew_trail, depth: C.int32_t(min(max(trail.Depth, -1), C.CURFEW_HOPS_MAX))}
	copyText(raw.origin[:], trail.Origin) // one that has to be cut is still too long, and is refused
	limit, _ := limitOf(ctx)
	var buffer [C.CURFEW_HEADER_VALUE_MAX]C.char
	length := C.go_header_format(C.curfew_header(h), limit, raw, &buffer[0])
	return C.GoStringN(&buffer[0], max(length, 0)), failure("format header", length)
}

// AdmitOptions are a server's limits on the deadlines that requests ask for. Zero is no limit.
type AdmitOptions struct {
	DefaultBudget time.Duration // for a request with no readable header
	MaxBudget     time.Duration // no request gets more, whatever it says
	MaxDepth      int           // a request that has made more hops is refused; see Origin
	InfAsDefault  bool          // a request that asks for no limit gets DefaultBudget
	Origin        string        // for a request that names none. With no deadline either, hops aren't counted
}

// A Refusal is the response to a request that isn't to be served.
type Refusal struct {
	Status  int
	Outcome string // the value for OutcomeHeader
	Body    string // one line of text/plain
}

func (r *Refusal) Error() string { return "curfew: request refused: " + r.Outcome }

// Admit decides a request's budget from its headers, such as an http.Header or gRPC's metadata.
// The tightest wins, and an unreadable one counts as absent. The error is a [*Refusal], unless the
// limits themselves are invalid.
func (o AdmitOptions) Admit(headers map[string][]string) (time.Duration, Trail, error) {
	if hasNUL(o.Origin) {
		return 0, Trail{}, failure("admit", C.int(-C.EINVAL))
	}
	var pins runtime.Pinner
	defer pins.Unpin()
	var fields []C.curfew_field
	for name, values := range headers {
		if !isDeadlineHeader(name) {
			continue
		}
		for _, value := range values {
			fields = append(fields, C.curfew_field{
				name: pinnedText(&pins, name), name_len: C.size_t(len(name)),
				value: pinnedText(&pins, value), value_len: C.size_t(len(value)),
			})
		}
	}
	options := C.curfew_admit_opts{
		size:           C.sizeof_curfew_admit_opts,
		default_budget: C.int64_t(o.DefaultBudget),
		max_budget:     C.int64_t(o.MaxBudget),
		max_depth:      count(o.MaxDepth),
		origin:         pinnedText(&pins, o.Origin),
	}
	if o.InfAsDefault {
		options.flags = C.CURFEW_ADMIT_INF_AS_DEFAULT
	}
	read := C.go_admit(unsafe.SliceData(fields), C.size_t(len(fields)), &options)
	if refused := read.admission; refused.status != 0 {
		return 0, newTrail(&read.trail), &Refusal{int(refused.status), C.GoString(refused.outcome), C.GoString(refused.body)}
	}
	return time.Duration(read.left), newTrail(&read.trail), failure("admit", read.code)
}
