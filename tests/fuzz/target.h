// A fuzz target states what must hold for any input. libFuzzer drives it, or seeded.cpp does.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string_view>

void check_input(std::string_view input);

#define HOLDS(condition)                                                                           \
  ((condition)                                                                                     \
       ? void()                                                                                    \
       : (std::fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), std::abort()))
