/* libcurfew: a deadline for a block of work, which everything inside the block obeys. */
#ifndef CURFEW_CURFEW_H
#define CURFEW_CURFEW_H

#include <curfew/backend.h>
#include <curfew/base.h>
#include <curfew/call.h>
#include <curfew/channel.h>
#include <curfew/clock.h>
#include <curfew/composer.h>
#include <curfew/deadline.h>
#include <curfew/duration.h>
#include <curfew/group.h>
#include <curfew/io.h>
#include <curfew/net.h>
#include <curfew/policy.h>
#include <curfew/process.h>
#include <curfew/propagation.h>
#include <curfew/scope.h>
#include <curfew/strand.h>
#include <curfew/suspend.h>
#include <curfew/sync.h>
#include <curfew/telemetry.h>
#include <curfew/timer.h>
#include <curfew/token.h>

#include <errno.h>

#endif
