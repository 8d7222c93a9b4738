#include "ipe/ae/retry.h"

#include "ipe/onem2m/primitive.h"

#define FIRST_PAUSE (50 * USEC_PER_MS)
#define LONGEST_PAUSE (10 * USEC_PER_SEC)
#define REFUSALS_ALLOWED 3

static bool is_unanswered(int status)
{
    return status == M2M_NO_ANSWER || status == M2M_TIMEOUT;
}

static bool cannot_reach_us(int status)
{
    return status == M2M_REMOTE_UNREACHABLE || status == M2M_TARGET_UNREACHABLE;
}

static bool is_refusal(int status)
{
    return !is_unanswered(status) && !cannot_reach_us(status);
}

static void back_off(struct retry *retry, usec_t last_pause, usec_t now)
{
    retry->pause = last_pause ? usec_min(2 * last_pause, LONGEST_PAUSE) : FIRST_PAUSE;
    retry->at = now + retry->pause;
}

enum retry_verdict retry_judge(struct retry *retry, int status, usec_t now)
{
    if (is_refusal(status) &&
        (m2m_content_was_refused(status) || retry->refusals == REFUSALS_ALLOWED - 1)) {
        retry->at = retry->pause = 0;
        return RETRY_NEVER;
    }
    retry->refusals = cannot_reach_us(status) ? 0 : retry->refusals + is_refusal(status);
    back_off(retry, retry->pause, now);
    return is_unanswered(status) ? RETRY_LATER : RETRY_AFTER_REGISTERING;
}

enum retry_verdict retry_judge_reading(struct retry *retry, int status, usec_t now)
{
    usec_t last_pause = retry->pause;
    enum retry_verdict verdict = retry_judge(retry, status, now);
    if (verdict == RETRY_NEVER)
        retry->refusals = 0;
    if (!is_refusal(status) || m2m_content_was_refused(status))
        return verdict;

    if (verdict == RETRY_NEVER && !retry->giving_up_since)
        retry->giving_up_since = now;
    if (!retry->giving_up_since)
        return verdict;
    if (now - retry->giving_up_since < RETRY_LONGEST_FAULT)
        back_off(retry, last_pause, now);
    else
        retry->at = retry->pause = 0;

    /* Registering again did not help the first, and makes the CSE check every resource. */
    return verdict == RETRY_NEVER ? RETRY_NEVER : RETRY_LATER;
}

bool retry_is_lasting(const struct retry *retry)
{
    return retry->pause > FIRST_PAUSE;
}
