// libcurfew for C++17 and later, in headers only. Link as for C.
//
// Everything is in the inline namespace curfew::v1, so that no name here can meet one of the
// library's own in a static link.
#ifndef CURFEW_CURFEW_HPP
#define CURFEW_CURFEW_HPP

#if !defined(__cplusplus) || __cplusplus < 201703L
#error "<curfew/curfew.hpp> needs C++17 or later; <curfew/curfew.h> works anywhere"
#elif !defined(__cpp_exceptions)
#error "<curfew/curfew.hpp> needs exceptions; <curfew/curfew.h> works without them"
#else

#include <curfew/cpp/call.hpp>
#include <curfew/cpp/callback.hpp>
#include <curfew/cpp/channel.hpp>
#include <curfew/cpp/chrono.hpp>
#include <curfew/cpp/error.hpp>
#include <curfew/cpp/group.hpp>
#include <curfew/cpp/io.hpp>
#include <curfew/cpp/policy.hpp>
#include <curfew/cpp/process.hpp>
#include <curfew/cpp/propagation.hpp>
#include <curfew/cpp/result.hpp>
#include <curfew/cpp/scope.hpp>
#include <curfew/cpp/stop_token.hpp>
#include <curfew/cpp/sync.hpp>
#include <curfew/cpp/telemetry.hpp>
#include <curfew/cpp/timer.hpp>
#include <curfew/cpp/token.hpp>
#include <curfew/cpp/virtual_clock.hpp>
#include <curfew/curfew.h>

#endif
#endif
