// Options and reports that start with their own size, as <curfew/base.h> describes.
#pragma once

#include "kernel/result.h"

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstring>

namespace curfew::kernel {

// Every such struct is a whole number of 8-byte words, so any other size is a mistake.
inline int check_size(size_t size) {
  constexpr size_t kLargest = 4096;
  if (size < sizeof(size_t) || size % sizeof(size_t) != 0) {
    return -EINVAL;
  }
  return size > kLargest ? -E2BIG : 0;
}

// The caller's options in today's layout. Null gives the defaults.
template <class Options> Result<Options> read_options(const Options *given) {
  Options options{};
  if (given == nullptr) {
    return options;
  }
  size_t size = 0;
  std::memcpy(&size, given, sizeof size);
  if (size == sizeof(Options)) {
    return *given;
  }
  if (const int error = check_size(size)) {
    return Error{error};
  }
  const auto *bytes = reinterpret_cast<const unsigned char *>(given);
  const size_t known = std::min(size, sizeof(Options));
  if (std::any_of(bytes + known, bytes + size, [](unsigned char byte) { return byte != 0; })) {
    return Error{-E2BIG};
  }
  std::memcpy(&options, given, known);
  return options;
}

// Call this before doing the work that a report describes. Null is fine.
template <class Report> int check_report(const Report *out) {
  return out == nullptr ? 0 : check_size(out->size);
}

// Fills a checked report as far as it reaches; fields newer than this library become zero.
template <class Report> void write_report(Report *out, Report report) {
  if (out == nullptr) {
    return;
  }
  report.size = out->size;
  const size_t known = std::min(report.size, sizeof(Report));
  std::memcpy(out, &report, known);
  std::memset(reinterpret_cast<unsigned char *>(out) + known, 0, report.size - known);
}

} // namespace curfew::kernel
