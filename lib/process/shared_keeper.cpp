#include "process/shared_keeper.h"

#include "kernel/syscall.h"
#include "process/keeper.h"
#include "process/shed.h"

#include <cstring>
#include <new>
#include <sched.h>
#include <sys/mman.h>

namespace curfew::process {

#if defined(__x86_64__) && defined(__GLIBC__)

namespace {

constexpr size_t kStackSize = size_t{256} << 10;

// The keeper needs an errno of its own. On x86-64, thread-local variables lie just below the thread
// pointer, which points to a block that starts with its own address and holds the stack canary.
struct alignas(64) Storage {
  Launch launch;
  int channel;
  int hosts_end;
  pid_t host;
  alignas(64) char variables[2048];
  alignas(64) void *control_block[512];
};

constexpr size_t kControlWordsCopied = 8;

char *thread_pointer() {
  char *pointer = nullptr;
  asm("mov %%fs:0, %0" : "=r"(pointer));
  return pointer;
}

int run_keeper(void *erased) {
  const auto &storage = *static_cast<const Storage *>(erased);
  kernel::sys(SYS_close, storage.hosts_end);
  keep(storage.launch, storage.channel, storage.host, Memory::kShared);
}

} // namespace

int start_shared_keeper(const Launch &launch, int channel, int hosts_end) {
  const auto errno_depth = static_cast<size_t>(thread_pointer() - reinterpret_cast<char *>(&errno));
  if (errno_depth > sizeof(Storage::variables) || libc_may_be_wrapped()) {
    return -EINVAL;
  }
  // To run a script with no #! line, execvpe copies the arguments to the stack.
  size_t words = 0;
  while (launch.argv[words] != nullptr) {
    ++words;
  }
  const size_t stack_size = kStackSize * (2 + words * sizeof(char *) / kStackSize);
  void *area = mmap(nullptr, stack_size + sizeof(Storage), PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
  if (area == MAP_FAILED) {
    return -errno;
  }
  auto *storage = ::new (static_cast<char *>(area) + stack_size) Storage;
  storage->launch = launch;
  storage->channel = channel;
  storage->hosts_end = hosts_end;
  storage->host = getpid();
  std::memcpy(storage->control_block, thread_pointer(), kControlWordsCopied * sizeof(void *));
  storage->control_block[0] = storage->control_block;
  const int keeper = clone(run_keeper, storage, CLONE_VM | CLONE_SETTLS, storage, nullptr,
                           storage->control_block, nullptr);
  // A sandbox that refuses this mix of flags may still allow a fork.
  return keeper >= 0 ? keeper : -EINVAL;
}

#else

int start_shared_keeper(const Launch & /*launch*/, int /*channel*/, int /*hosts_end*/) {
  return -EINVAL;
}

#endif

} // namespace curfew::process
