// A bounded channel of any movable type. <curfew/channel.h> has the rules.
#ifndef CURFEW_CPP_CHANNEL_HPP
#define CURFEW_CPP_CHANNEL_HPP

#include <curfew/channel.h>
#include <curfew/cpp/sync.hpp>

#include <memory>
#include <utility>

namespace curfew {
inline namespace v1 {

// Every operation gives EPIPE once the channel is closed (and, to receive, empty), and the try_
// forms give EAGAIN instead of waiting. The C channel carries pointers to T, made with new.
template <class T> class channel : public detail::native<curfew_channel, curfew_channel_free> {
public:
  // With no capacity, a send waits for its receiver.
  explicit channel(std::size_t capacity = 0)
      : native("channel", curfew_channel_new, sizeof(void *), capacity) {}
  ~channel() {
    for (T *message = nullptr; curfew_channel_try_receive(native_handle(), &message) == 0;) {
      delete message;
    }
  }

  // A send that fails leaves `message` with its value.
  result<> send(T &&message) { return put(curfew_channel_send, message); }
  result<> send(const T &message) { return send(T(message)); }
  result<> try_send(T &&message) { return put(curfew_channel_try_send, message); }
  result<> try_send(const T &message) { return try_send(T(message)); }

  result<T> receive() { return take(curfew_channel_receive); }
  result<T> try_receive() { return take(curfew_channel_try_receive); }

  // False if it was closed already.
  bool close() noexcept { return curfew_channel_close(native_handle()) == 0; }

private:
  result<> put(int (*how)(curfew_channel *, const void *), T &message) {
    T *const boxed = new T(std::move(message));
    const int code = how(native_handle(), &boxed);
    if (code != 0) {
      message = std::move(*std::unique_ptr<T>(boxed));
    }
    return detail::error_of(code, "channel_send");
  }

  result<T> take(int (*how)(curfew_channel *, void *)) {
    T *boxed = nullptr;
    const int code = how(native_handle(), &boxed);
    if (code != 0) {
      return detail::error_of(code, "channel_receive");
    }
    return std::move(*std::unique_ptr<T>(boxed));
  }
};

} // namespace v1
} // namespace curfew

#endif
