#include "ipe/ae/retry.h"

#include "ipe/onem2m/primitive.h"

#define FIRST_PAUSE (50 * USEC_PER_MS)
#define LONGEST_PAUSE (10 * USEC_PER_SEC)
#define STRIKES_ALLOWED 3

enum retry_verdict retry_judge(struct retry *retry, int status, usec_t now)
{
    bool is_unanswered = status == M2M_NO_ANSWER || status == M2M_TIMEOUT;
    bool cannot_reach_us = status == M2M_REMOTE_UNREACHABLE || status == M2M_TARGET_UNREACHABLE;
    bool is_refusal = !is_unanswered && !cannot_reach_us;
    if (is_refusal && (m2m_content_was_refused(status) || retry->strikes == STRIKES_ALLOWED - 1)) {
        retry->at = retry->pause = 0;
        return RETRY_NEVER;
    }
    retry->strikes = cannot_reach_us ? 0 : retry->strikes + is_refusal;
    retry->pause = retry->pause ? 2 * retry->pause : FIRST_PAUSE;
    if (retry->pause > LONGEST_PAUSE)
        retry->pause = LONGEST_PAUSE;
    retry->at = now + retry->pause;
    return is_unanswered ? RETRY_LATER : RETRY_AFTER_MENDING;
}

bool retry_is_lasting(const struct retry *retry)
{
    return retry->pause > FIRST_PAUSE;
}
