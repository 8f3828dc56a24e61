// Deadline headers. <curfew/propagation.h> has the rules.
#ifndef CURFEW_CPP_PROPAGATION_HPP
#define CURFEW_CPP_PROPAGATION_HPP

#include <curfew/cpp/result.hpp>
#include <curfew/propagation.h>

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace curfew {
inline namespace v1 {

enum class header : curfew_header {
  none = CURFEW_HEADER_NONE,
  timex = CURFEW_HEADER_TIMEX,
  grpc = CURFEW_HEADER_GRPC,
  envoy = CURFEW_HEADER_ENVOY,
  connect = CURFEW_HEADER_CONNECT,
  envoy_upstream = CURFEW_HEADER_ENVOY_UPSTREAM,
  envoy_per_try = CURFEW_HEADER_ENVOY_PER_TRY,
  timex_wall = CURFEW_HEADER_TIMEX_WALL
};

// Where a deadline came from.
struct trail {
  curfew::header header{};
  int depth = 0;
  std::string origin{};
  duration skew{};
  const char *why = nullptr; // static: why a header was unreadable
};

struct admit_options {
  interval default_budget{}; // zero, here and below, is no limit
  interval max_budget{};
  int max_depth = 0;
  bool inf_as_default = false;
  const char *origin = nullptr;
};

// True to serve the request, in a scope with `deadline`. Otherwise it has the response.
struct [[nodiscard]] admission {
  curfew::deadline deadline{};
  curfew::trail trail{};
  int status = 0;
  const char *outcome = nullptr; // for CURFEW_OUTCOME_HEADER
  const char *body = nullptr;

  explicit operator bool() const noexcept { return status == 0; }
};

namespace detail {

inline trail from_c(const curfew_trail &raw) {
  return {static_cast<header>(raw.header), raw.depth, raw.origin, duration(raw.skew), raw.why};
}

template <class Headers> std::vector<curfew_field> fields_of(const Headers &headers) {
  std::vector<curfew_field> fields;
  for (const auto &[name, value] : headers) {
    const std::string_view key(name);
    const std::string_view text(value);
    fields.push_back({key.data(), key.size(), text.data(), text.size()});
  }
  return fields;
}

template <class Parse> result<deadline> read_deadline(trail *from, Parse parse) {
  curfew_deadline at{};
  auto raw = sized<curfew_trail>();
  const int code = parse(&at, &raw);
  if (from != nullptr) {
    *from = from_c(raw);
  }
  if (code < 0) {
    return error(-code, raw.why != nullptr ? raw.why : "deadline header");
  }
  return from_c(at);
}

using header_list = std::initializer_list<std::pair<std::string_view, std::string_view>>;

} // namespace detail

// Null for header::none.
inline const char *header_name(header kind) noexcept {
  return curfew_header_name(static_cast<curfew_header>(kind));
}
inline header header_kind(std::string_view name) noexcept {
  return static_cast<header>(curfew_header_kind(name.data(), name.size()));
}

// ENOENT for an empty value, and EBADMSG, with the cause in the message, for an unreadable one.
inline result<deadline> parse_header(header kind, std::string_view value, trail *from = nullptr) {
  return detail::read_deadline(from, [&](curfew_deadline *at, curfew_trail *raw) {
    return curfew_header_parse(static_cast<curfew_header>(kind), value.data(), value.size(), at,
                               raw);
  });
}

// The tightest deadline in a container of (name, value) pairs, such as a std::map.
template <class Headers = detail::header_list>
result<deadline> parse_headers(const Headers &headers, trail *from = nullptr) {
  const std::vector<curfew_field> fields = detail::fields_of(headers);
  return detail::read_deadline(from, [&](curfew_deadline *at, curfew_trail *raw) {
    return curfew_headers_parse(fields.data(), fields.size(), at, raw);
  });
}

// Decides a request's deadline from such a container, and the server's limits.
template <class Headers = detail::header_list>
admission admit(const Headers &headers, const admit_options &options = {}) {
  const std::vector<curfew_field> fields = detail::fields_of(headers);
  auto limits = detail::sized<curfew_admit_opts>();
  limits.default_budget = options.default_budget.ns();
  limits.max_budget = options.max_budget.ns();
  limits.max_depth = options.max_depth;
  limits.flags = options.inf_as_default ? CURFEW_ADMIT_INF_AS_DEFAULT : 0;
  limits.origin = options.origin;
  auto out = detail::sized<curfew_admission>();
  auto from = detail::sized<curfew_trail>();
  const int code = curfew_admit(fields.data(), fields.size(), &limits, &out, &from);
  if (out.status == 0) {
    detail::require(code, "admit");
  }
  return {detail::from_c(out.deadline), detail::from_c(from), static_cast<int>(out.status),
          out.outcome, out.body};
}

// The value for the next hop, by default from the calling thread's scope; nothing if the header is
// to be left out. Throws std::system_error for a bad origin.
inline std::optional<std::string>
format_header(header kind, limit when = detail::from_c(curfew_current_deadline()),
              const trail &from = {}) {
  auto raw = detail::sized<curfew_trail>();
  if (from.origin.size() > CURFEW_ORIGIN_MAX || from.origin.find('\0') != std::string::npos) {
    error(EINVAL, "an origin has at most 64 of A-Z a-z 0-9 _ . -").raise();
  }
  from.origin.copy(raw.origin, CURFEW_ORIGIN_MAX);
  raw.depth = from.depth;
  char text[CURFEW_HEADER_VALUE_MAX];
  const auto which = static_cast<curfew_header>(kind);
  const int length =
      when.is_absolute()
          ? curfew_header_format(which, when.at(), &raw, text, sizeof text)
          : curfew_header_format_duration(which, when.length(), &raw, text, sizeof text);
  if (detail::require(length, "format_header") == 0) {
    return std::nullopt;
  }
  return text;
}

// The value for CURFEW_REMAINING_HEADER; nothing for never.
inline std::optional<std::string> format_remaining(deadline at) {
  char text[CURFEW_HEADER_VALUE_MAX];
  if (curfew_header_format_remaining(detail::to_c(at), text, sizeof text) <= 0) {
    return std::nullopt;
  }
  return text;
}

} // namespace v1
} // namespace curfew

#endif
