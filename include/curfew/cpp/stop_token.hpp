// std::stop_token in both directions. Empty before C++20.
#ifndef CURFEW_CPP_STOP_TOKEN_HPP
#define CURFEW_CPP_STOP_TOKEN_HPP

#include <curfew/cpp/scope.hpp>

#if __cplusplus >= 202002L && __has_include(<stop_token>)
#include <stop_token>
#endif

#ifdef __cpp_lib_jthread

namespace curfew {
inline namespace v1 {

// Cancels a token or scope when a stop is requested, for as long as this lives.
class stop_link {
public:
  [[nodiscard]] stop_link(const std::stop_token &from, token_ref to) : callback_(from, relay{to}) {}

private:
  struct relay {
    token_ref to;
    void operator()() const noexcept { curfew_cancel(to.native_handle(), CURFEW_REASON_EXPLICIT); }
  };
  std::stop_callback<relay> callback_;
};

// A scope that also obeys a std::stop_token.
class stop_scope : public scope {
public:
  [[nodiscard]] stop_scope(limit when, const std::stop_token &from,
                           const scope_options &options = {})
      : scope(when, options), link_(from, *this) {}

private:
  stop_link link_;
};

// Requests a stop when a token or scope stops, for as long as this lives. After a timeout the stop
// callbacks run on the library's thread, and must not block.
class stop_bridge {
public:
  [[nodiscard]] explicit stop_bridge(token_ref from, std::stop_source to = {})
      : source_(std::move(to)), observer_(from, [this] {
          // A stop callback may destroy the bridge.
          std::stop_source(source_).request_stop();
        }) {}

  std::stop_token get_token() const noexcept { return source_.get_token(); }

private:
  std::stop_source source_;
  observer observer_;
};

// timeout(), cancelled also by `from`.
template <class Fn>
detail::result_for<Fn> timeout(limit when, const std::stop_token &from, Fn &&fn,
                               const scope_options &options = {}) {
  stop_scope within(when, from, options);
  return detail::run_in(within, std::forward<Fn>(fn));
}

// timeout(), for a function that takes a std::stop_token, as std::jthread's does.
template <class Fn, std::enable_if_t<!std::is_invocable_v<Fn>, int> = 0>
detail::result_for<Fn, std::stop_token> timeout(limit when, Fn &&fn,
                                                const scope_options &options = {}) {
  scope within(when, options);
  return detail::run_in(within, [&] {
    const stop_bridge bridge(within);
    return std::invoke(std::forward<Fn>(fn), bridge.get_token());
  });
}

} // namespace v1
} // namespace curfew

#endif
#endif
