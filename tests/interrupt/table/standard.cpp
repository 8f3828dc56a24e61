// The C++ standard library.
#include "calls.h"

#include <fstream>
#include <future>
#include <iostream>
#include <sys/stat.h>
#include <thread>

namespace {

void sleep_a_minute() { std::this_thread::sleep_for(std::chrono::minutes(1)); }

void sleeping() {
  begin();
  sleep_a_minute();
}

void reading_a_line() {
  std::ios::sync_with_stdio(false);
  std::string line;
  begin();
  std::getline(std::cin, line);
}

void opening_a_fifo() {
  mkfifo("/run/fifo", 0600);
  begin();
  const std::ifstream file("/run/fifo");
}

void joining() {
  begin();
  std::thread(sleep_a_minute).join();
}

void awaiting_a_future() {
  std::promise<void> promise;
  begin();
  promise.get_future().wait_for(std::chrono::minutes(1));
}

} // namespace

const call standard_calls[] = {
    {"C++", "`std::this_thread::sleep_for`", sleeping},
    {"C++", "`std::getline` of a pipe", reading_a_line},
    {"C++", "`std::ifstream`, opening a FIFO", opening_a_fifo},
    {"C++", "`std::thread::join`", joining},
    {"C++", "`std::future::wait_for`", awaiting_a_future},
    {nullptr, nullptr, nullptr},
};
