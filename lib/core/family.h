// The lock that related nodes share.
//
// Nodes that an edge has ever joined are one family, under one lock; the others have nothing in
// common. No user code runs under it. Whoever must not wait for it, such as a signal handler,
// leaves an errand for the holder to run on the way out.
#pragma once

#include "core/handle.h"
#include "kernel/list.h"
#include "kernel/lock.h"
#include "time/deadline.h"

namespace curfew::core {

struct Family;

// The part of a node or observer by which it belongs to a family. Only a holder of that family's
// lock changes it.
struct Member {
  kernel::Atomic<Family *> family;
  kernel::ListHook<Member> kin;
};

struct Errand {
  void (*run)(void *arg); // under the lock of `about`; async-signal-safe
  void *arg;
  Member *about; // stays in some family until the errand has run
  Errand *next;
};

// Families are never unmapped, so a stale pointer to one can be locked.
struct alignas(64) Family {
  kernel::Lock lock;
  // A member has been stopped under the lock, and its dependants may not all have heard yet.
  kernel::Atomic<bool> announcing{false};
  bool in_use = false;
  uint32_t size = 0;
  uint32_t index = 0;
  kernel::Atomic<uint32_t> next_free{0};
  kernel::Atomic<Errand *> errands{nullptr};
  // While a move is under way, the deadline that it is replacing. That was still to come when the
  // move began, so whoever can't wait for the lock may trust any earlier deadline.
  kernel::Atomic<time::Deadline> moving_from{time::kNever};
  kernel::List<Member, &Member::kin> members;
};

extern constinit SlotTable<Family> families;

// Holds at most one family's lock.
class FamilyGuard {
public:
  FamilyGuard() = default;
  explicit FamilyGuard(Member &member) { lock(member); }
  ~FamilyGuard() { unlock(); }
  FamilyGuard(const FamilyGuard &) = delete;
  FamilyGuard &operator=(const FamilyGuard &) = delete;

  explicit operator bool() const { return family_ != nullptr; }
  bool covers(const Member &member) const {
    return family_ != nullptr && member.family.load() == family_;
  }

  // Each of these first lets go of what is held, unless that is what is wanted.
  // False if the member is in no family.
  bool lock(Member &member);
  // Locks a new, empty family.
  void found();
  // Makes the two members' families one, provided that `wanted()` holds under both locks.
  template <class Wanted> bool join(Member &one, Member &other, Wanted wanted) {
    Family *second = nullptr;
    if (!lock_both(one, other, second)) {
      return false;
    }
    const bool merge = wanted();
    keep_one(second, merge);
    return merge;
  }

  void unlock();

  // Takes in a member that is in no family. False if it is in one.
  bool admit(Member &member);

private:
  bool lock_both(Member &one, Member &other, Family *&second);
  void keep_one(Family *second, bool merge);

  Family *family_ = nullptr;
};

// Needs the member's lock. A family ends when it is unlocked with no members.
void dismiss(Member &member);

// Has the errand run, now or by the present holder of the lock. Async-signal-safe.
void run_without_waiting(Errand &errand);

// For fork: holds every family still, and lets them go again. The child calls free_family_locks
// first.
void halt_families();
void free_family_locks();
void resume_families();

} // namespace curfew::core
