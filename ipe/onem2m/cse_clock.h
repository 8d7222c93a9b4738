/* The CSE's wall clock in terms of our monotonic one, learned from the times in its responses.
 * Our own wall clock plays no part, so it may be wrong or step.
 *
 * It takes no lock and reads no clock. Zero-initialise it. */
#ifndef IPE_ONEM2M_CSE_CLOCK_H
#define IPE_ONEM2M_CSE_CLOCK_H

#include "base/clock.h"

struct m2m_cse_clock {
    bool known;
    usec_t least; /* bounds of the CSE's time minus ours */
    usec_t most;
    usec_t learned_at;
};

/* The CSE's clock showed `stamp` at some time from `sent` to `received`. Returns true if that
 * contradicts what was known, which means that its clock has stepped. */
bool m2m_cse_clock_learn(struct m2m_cse_clock *clock, usec_t stamp, usec_t sent, usec_t received);

/* These two need `known`. Each errs towards calling a message late. */
usec_t m2m_cse_clock_to_ours(const struct m2m_cse_clock *clock, usec_t stamp, usec_t now);
usec_t m2m_cse_clock_to_theirs(const struct m2m_cse_clock *clock, usec_t monotonic);

#endif
