// What a function in a child process can return, and how that gets back.
#ifndef CURFEW_CPP_FROM_SUBPROCESS_HPP
#define CURFEW_CPP_FROM_SUBPROCESS_HPP

#include <curfew/cpp/policy.hpp>
#include <curfew/cpp/result.hpp>

#include <array>
#include <cstring>
#include <initializer_list>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <variant>
#if __cplusplus >= 202002L
#include <span>
#endif

namespace curfew {
inline namespace v1 {

// Whether a T's bytes mean the same in another process: they can be copied, and point nowhere. The
// compiler can't see a pointer inside a struct of yours, so specialise this as false for one.
template <class T>
struct is_self_contained
    : std::bool_constant<std::is_trivially_copyable_v<T> && !std::is_pointer_v<T>> {};
template <class T> struct is_self_contained<const T> : is_self_contained<T> {};
template <class Char, class Traits>
struct is_self_contained<std::basic_string_view<Char, Traits>> : std::false_type {};
template <class T> struct is_self_contained<std::reference_wrapper<T>> : std::false_type {};
template <class T> struct is_self_contained<std::initializer_list<T>> : std::false_type {};
template <class T> struct is_self_contained<std::optional<T>> : is_self_contained<T> {};
template <class T, std::size_t N>
struct is_self_contained<std::array<T, N>> : is_self_contained<T> {};
template <class... T>
struct is_self_contained<std::variant<T...>> : std::conjunction<is_self_contained<T>...> {};
#if __cplusplus >= 202002L
template <class T, std::size_t N> struct is_self_contained<std::span<T, N>> : std::false_type {};
#endif

namespace detail {

template <class T>
inline constexpr bool is_plain_data =
    std::conjunction_v<std::is_trivially_copyable<T>, is_self_contained<T>>;

template <class T>
inline constexpr bool leaves_a_subprocess =
    std::is_void_v<T> || std::is_same_v<T, std::string> || is_plain_data<T>;

// From a subprocess come the bytes of a T or a string, or an exception's text.
template <class T> int pack(result<T> &made, std::string &bytes) {
  if constexpr (std::is_same_v<T, std::string>) {
    bytes = std::move(*made);
  } else if constexpr (is_plain_data<T>) {
    bytes.assign(reinterpret_cast<const char *>(std::addressof(*made)), sizeof(T));
  } else if constexpr (!std::is_void_v<T>) {
    throw std::logic_error("a subprocess can return only std::string, or a trivially copyable "
                           "type that points nowhere");
  }
  return 0;
}

template <class T> result<T> unpack(const curfew_result &raw) {
  const std::string_view bytes(static_cast<const char *>(raw.value) + 1, raw.length - 1);
  if (raw.code == threw && !bytes.empty()) {
    throw std::runtime_error(std::string(bytes));
  }
  if (raw.code < 0) {
    return error(-raw.code, "subprocess");
  }
  if constexpr (std::is_void_v<T>) {
    return {};
  } else if constexpr (std::is_same_v<T, std::string>) {
    return std::string(bytes);
  } else if constexpr (is_plain_data<T>) {
    alignas(T) unsigned char storage[sizeof(T)];
    std::memcpy(storage, bytes.data(), sizeof storage);
    return std::move(*std::launder(reinterpret_cast<T *>(storage)));
  } else {
    return error(ENOTSUP, "subprocess");
  }
}

} // namespace detail

} // namespace v1
} // namespace curfew

#endif
