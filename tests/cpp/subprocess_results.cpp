// Compiles as it is. With -DUNFIT it must fail, once for each use of RESULT.
#include <curfew/curfew.hpp>

#ifdef UNFIT
#define RESULT(...) [] { return __VA_ARGS__; }
#else
#define RESULT(...) [] { return 0; }
#endif

using namespace std::chrono_literals;
using curfew::policy;

bool call_subprocesses() {
#if __cplusplus >= 202002L
  const auto forked = policy().timeout(
      1s, {.strategy = curfew::strategy::subprocess, .cap = 64, .interrupt_calls = true});
  static_assert(std::is_same_v<decltype(policy().timeout(1s, {.strict = true})), policy>);
#else
  const auto forked = policy().timeout(1s, {curfew::strategy::subprocess});
#endif
  auto retried = forked.retry(curfew::idempotent);
  const policy others[] = {policy().timeout(1s, {}),
                           policy().timeout(1s, {curfew::strategy::walk_away})};
  for (const char *name : {curfew::strategy::walk_away, curfew::strategy::subprocess}) {
    static_cast<void>(policy().timeout(1s, {name}));
  }
  return curfew::call(others[1], [] { return std::vector<int>(); }) &&
         curfew::call(forked, RESULT(std::string_view())) &&
         curfew::call(forked, 1s, RESULT(std::vector<int>(1))) &&
         curfew::call(retried, RESULT(std::optional<const char *>())) &&
         curfew::call(policy().two_phase(curfew::idempotent, 1s, forked),
                      RESULT(std::array<std::wstring_view, 1>()));
}
