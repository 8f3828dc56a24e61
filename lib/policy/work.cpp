#include "policy/work.h"

#include "policy/policy.h"

#include <cstring>

namespace curfew::policy {

SharedWork::Ref SharedWork::make(const Work &work, size_t arg_size, const curfew_policy *policy) {
  auto shared = kernel::make_box<SharedWork>();
  if (!shared) {
    return nullptr;
  }
  static_cast<Work &>(*shared) = work;
  shared->key = "";
  if (work.key[0] != '\0') {
    shared->key_copy_.reset(strdup(work.key));
    shared->key = shared->key_copy_.get();
  }
  if (arg_size != 0) {
    shared->arg_copy_.reset(static_cast<char *>(std::malloc(arg_size)));
    if (!shared->arg_copy_) {
      return nullptr;
    }
    shared->arg = std::memcpy(shared->arg_copy_.get(), work.arg, arg_size);
  }
  if (shared->key == nullptr) {
    return nullptr;
  }
  shared->policy_ = retain(policy);
  return Ref(shared.release());
}

void SharedWork::Drop::operator()(SharedWork *work) const {
  if (work->holders_.fetch_sub(1) != 1) {
    return;
  }
  const kernel::Box<SharedWork> owned(work);
  if (work->release != nullptr) {
    work->release(work->arg);
  }
  drop(work->policy_);
}

} // namespace curfew::policy
