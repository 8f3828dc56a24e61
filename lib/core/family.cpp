#include "core/family.h"

#include "core/thread_cache.h"

#include <memory>
#include <utility>

namespace curfew::core {

constinit SlotTable<Family> families;

namespace {

// For everyone who finds no memory for a family of their own. It never ends.
constinit Family last_resort;

// Set for the length of a fork. Whoever takes a lock and then sees it gives the lock straight back,
// so a fork need only see each lock free once.
constinit kernel::Atomic<bool> halted{false};
constinit kernel::Lock halt_lock;

template <class Visit> void for_each_family(Visit visit) {
  visit(last_resort);
  families.for_each(visit);
}

void release_lock(Family &family) {
  const bool ended = family.size == 0 && std::exchange(family.in_use, false);
  const uint32_t index = family.index;
  family.announcing.store(false, kernel::release); // partner: await_announcement
  family.lock.unlock();
  if (ended) {
    give_slot(families, &ThreadCache::families, index);
  }
}

// One that was left just as its family was merged into another is passed on.
// NOLINTBEGIN(misc-no-recursion): once for each such merge
void run_errands(Family &family) {
  for (Errand *next = family.errands.exchange(nullptr); next != nullptr;) {
    Errand &errand = *std::exchange(next, next->next);
    if (errand.about->family.load() == &family) {
      errand.run(errand.arg);
    } else {
      run_without_waiting(errand);
    }
  }
}

void serve(Family &family) {
  while (family.errands.load() != nullptr && !halted.load() && family.lock.try_lock()) {
    if (!halted.load()) {
      run_errands(family);
    }
    release_lock(family);
  }
}
// NOLINTEND(misc-no-recursion)

void unlock_family(Family &family) {
  release_lock(family);
  serve(family);
}

// Takes one lock, or two in the order of their addresses.
void lock_families(Family &first, Family *second = nullptr) {
  for (;;) {
    first.lock.lock();
    if (second != nullptr) {
      second->lock.lock();
    }
    if (!halted.load()) {
      return;
    }
    if (second != nullptr) {
      unlock_family(*second);
    }
    unlock_family(first);
    const kernel::Guard until_the_fork_is_over(halt_lock);
  }
}

} // namespace

bool FamilyGuard::lock(Member &member) {
  while (!covers(member)) {
    unlock();
    Family *family = member.family.load();
    if (family == nullptr) {
      return false;
    }
    lock_families(*family);
    family_ = family;
  }
  return true;
}

void FamilyGuard::found() {
  unlock();
  const auto [family, index] = take_slot(families, &ThreadCache::families);
  family_ = family != nullptr ? family : &last_resort;
  lock_families(*family_);
  family_->in_use = family != nullptr;
  family_->index = index;
  family_->moving_from.store(time::kNever, kernel::relaxed); // published with its first member
}

void FamilyGuard::unlock() {
  if (Family *family = std::exchange(family_, nullptr)) {
    unlock_family(*family);
  }
}

bool FamilyGuard::admit(Member &member) {
  Family *none = nullptr;
  if (!member.family.compare_exchange_strong(none, family_)) {
    return false;
  }
  family_->members.push_back(member); // NOLINT(clang-analyzer-core.CallAndMessage): a lock is held
  ++family_->size;
  return true;
}

bool FamilyGuard::lock_both(Member &one, Member &other, Family *&second) {
  while (!covers(one) || !covers(other)) {
    unlock();
    Family *const ones = one.family.load();
    Family *const others = other.family.load();
    if (ones == nullptr || others == nullptr) {
      return false;
    }
    Family *const first = std::min(ones, others, std::less<>());
    second = ones == others ? nullptr : std::max(ones, others, std::less<>());
    lock_families(*first, second);
    family_ = first;
    if (one.family.load() == ones && other.family.load() == others) {
      return true;
    }
    keep_one(std::exchange(second, nullptr), false);
  }
  return true;
}

// The smaller family moves, so a member moves at most a logarithm of times.
void FamilyGuard::keep_one(Family *second, bool merge) {
  if (second == nullptr) {
    return;
  }
  if (second->size > family_->size) {
    std::swap(second, family_);
  }
  while (Member *member = merge ? second->members.pop_front() : nullptr) {
    member->family.store(family_);
    family_->members.push_back(*member);
    --second->size;
    ++family_->size;
  }
  unlock_family(*second);
}

void dismiss(Member &member) {
  Family &family = *member.family.load();
  family.members.remove(member);
  --family.size;
  member.family.store(nullptr, kernel::release); // partner: admit
}

// NOLINTNEXTLINE(misc-no-recursion): see run_errands
void run_without_waiting(Errand &errand) {
  Family &family = *errand.about->family.load();
  errand.next = family.errands.load();
  while (!family.errands.compare_exchange_weak(errand.next, &errand)) {
  }
  serve(family);
}

void halt_families() {
  halt_lock.lock();
  halted.store(true);
  for_each_family([](Family &family) {
    if (family.lock.is_held()) {
      const kernel::Guard until_it_is_free(family.lock);
    }
  });
}

void free_family_locks() {
  for_each_family([](Family &family) {
    if (family.lock.is_held()) {
      std::construct_at(&family.lock);
    }
  });
}

void resume_families() {
  halted.store(false);
  halt_lock.unlock();
  for_each_family(serve);
}

} // namespace curfew::core
