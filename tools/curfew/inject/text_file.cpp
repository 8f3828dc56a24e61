#include "text_file.h"

#include "kernel/fd.h"
#include "preload/text/slices.h"

#include <cerrno>
#include <cstring>
#include <fcntl.h>
#include <iconv.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

using namespace std::string_view_literals;

constexpr size_t kLargest = size_t{1} << 20;

// Null for UTF-8. With no byte-order mark, a wide encoding shows in the zeros of the first
// character, which in a rules file is ASCII.
const char *wide_encoding(std::string_view bytes) {
  const auto zero_at = [&](size_t i) { return i < bytes.size() && bytes[i] == '\0'; };
  if (zero_at(0)) {
    return zero_at(1) ? "UTF-32BE" : "UTF-16BE";
  }
  if (zero_at(1) || text::starts_with(bytes, "\xff\xfe"sv)) {
    return zero_at(2) && zero_at(3) ? "UTF-32LE" : "UTF-16LE";
  }
  return text::starts_with(bytes, "\xfe\xff"sv) ? "UTF-16BE" : nullptr;
}

} // namespace

const char *TextFile::load(const char *path) {
  const kernel::UniqueFd fd(open(path, O_RDONLY | O_CLOEXEC));
  if (!fd) {
    return std::strerror(errno);
  }
  bytes_.reset(static_cast<char *>(std::malloc(kLargest + 1)));
  if (!bytes_) {
    return std::strerror(ENOMEM);
  }
  size_t size = 0;
  while (const ssize_t count = read(fd.get(), bytes_.get() + size, kLargest + 1 - size)) {
    if (count < 0) {
      return std::strerror(errno);
    }
    size += static_cast<size_t>(count);
  }
  return decode({bytes_.get(), size});
}

const char *TextFile::decode(std::string_view bytes) {
  if (bytes.size() > kLargest) {
    return "it is larger than 1 MiB";
  }
  text_ = bytes;
  const char *encoding = wide_encoding(text_);
  if (const char *problem = encoding != nullptr ? convert(encoding) : nullptr) {
    return problem;
  }
  while (text::starts_with(text_, "\ufeff")) {
    text_.remove_prefix(3);
  }
  return text::contains(text_, '\0') ? "it isn't text: save it as UTF-8" : nullptr;
}

const char *TextFile::convert(const char *encoding) {
  const size_t capacity = 2 * text_.size();
  kernel::Box<char> converted(static_cast<char *>(std::malloc(capacity)));
  if (!converted) {
    return std::strerror(ENOMEM);
  }
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (converter == reinterpret_cast<iconv_t>(-1)) {
    return "this system can't read UTF-16 or UTF-32: save it as UTF-8";
  }
  char *in = const_cast<char *>(text_.data());
  char *out = converted.get();
  size_t in_left = text_.size();
  size_t out_left = capacity;
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  bytes_ = std::move(converted);
  text_ = {bytes_.get(), capacity - out_left};
  return in_left == 0 ? nullptr : "it isn't valid UTF-16 or UTF-32: save it as UTF-8";
}

} // namespace curfew::inject
