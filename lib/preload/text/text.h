// Building text in a fixed buffer. It neither allocates nor locks, so a signal handler may use it.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

namespace curfew::text {

// Someone else's text, to be shown with its control characters and invalid UTF-8 as \xNN.
struct Shown {
  std::string_view text;
};

// The length of the printable character at the front of `text`, which isn't empty; 0 if it has
// none.
size_t printable_length(std::string_view text);

class Writer {
public:
  explicit Writer(std::span<char> buffer) : buffer_(buffer) { buffer_[0] = '\0'; }
  Writer(const Writer &) = delete;
  Writer &operator=(const Writer &) = delete;

  Writer &operator<<(std::string_view text);
  Writer &operator<<(Shown shown);
  Writer &operator<<(uint64_t number);
  Writer &put(char c) { return *this << std::string_view(&c, 1); }
  Writer &put_hex(unsigned char byte);
  // Adds spaces until the text is `size` bytes long.
  Writer &pad_to(size_t size);

  std::string_view view() const { return {buffer_.data(), size_}; }
  const char *c_str() const { return buffer_.data(); }
  size_t size() const { return size_; }
  // Whether something was left out for lack of room.
  bool cut_short() const { return cut_short_; }
  void clear();

private:
  std::span<char> buffer_;
  size_t size_ = 0;
  bool cut_short_ = false;
};

template <size_t Size> struct Storage { std::array<char, Size> bytes; };

// A Writer with room for Size - 1 bytes.
template <size_t Size> class Text : private Storage<Size>, public Writer {
public:
  Text() : Writer(this->bytes) {}
};

} // namespace curfew::text
