#include "ipe/ae/publisher.h"

#include "base/members.h"

#include <assert.h>

/* An UPDATE of ours that reaches ACME before it has committed a write stores the old value again,
 * even without naming it. So a reading waits COMMIT_TIME after a write, and a comparison corrects
 * what still goes wrong. The other two bound how long an endless run of writes can hold a reading
 * back, and how often it can overtake it. */
#define COMMIT_TIME (25 * USEC_PER_MS)
#define LONGEST_COMMIT_WAIT (250 * USEC_PER_MS)
#define WITHDRAWALS_ALLOWED 2

/* A reading that somebody waits for keeps its place if it gets through in this time. It takes a few
 * deliveries to tell a long backlog from a CSE that stood still. */
#define URGENT_TIMEOUT (2 * USEC_PER_SEC)
#define URGENT_DELIVERIES 4

#define BACKLOG_AGE (2 * USEC_PER_SEC) /* younger readings count as the present */
#define REST USEC_PER_SEC
#define HISTORY_TURN USEC_PER_SEC

void publisher_init(struct publisher *publisher, struct outbox_queue *queue)
{
    *publisher = (struct publisher){.queue = queue, .in_doubt = queue && !outbox_is_empty(queue)};
}

/* From when the present state should pass the backlog. */
static usec_t passing_due(const struct publisher *publisher, enum publisher_order order, usec_t now)
{
    struct outbox_reading part;
    size_t length = outbox_length(publisher->queue);
    if (!outbox_peek_present(publisher->queue, &part))
        return USEC_NEVER;
    if (now < publisher->rest_until)
        return order != PUBLISHER_IN_ORDER || publisher->urgent_id ? 0 : USEC_NEVER;

    usec_t due = USEC_NEVER;
    if (order != PUBLISHER_IN_ORDER && length > 1) {
        usec_t since = outbox_waiting_since(publisher->queue);
        due = since ? since + BACKLOG_AGE : 0;
    }
    if (publisher->urgent_id && publisher->urgent_deliveries >= URGENT_DELIVERIES &&
        length > URGENT_DELIVERIES)
        due = usec_min(due, publisher->urgent_since + URGENT_TIMEOUT);
    return order == PUBLISHER_LATEST_ONLY ? due : usec_max(due, publisher->history_until);
}

struct publisher_plan publisher_plan(struct publisher *publisher, enum publisher_order order,
                                     usec_t now)
{
    assert(publisher->phase == PUBLISHER_IDLE);
    if (outbox_is_empty(publisher->queue)) {
        publisher->urgent_id = publisher->rest_until = publisher->history_until = 0;
        return (struct publisher_plan){USEC_NEVER, USEC_NEVER};
    }
    struct outbox_reading first;
    usec_t passing = passing_due(publisher, order, now);
    usec_t in_turn = outbox_peek(publisher->queue, &first) ? publisher->rest_until : USEC_NEVER;
    if (order == PUBLISHER_LATEST_ONLY && publisher->history_until == USEC_NEVER)
        in_turn = USEC_NEVER;
    usec_t committed = usec_min(publisher->written_at + COMMIT_TIME,
                                publisher->writes_began + LONGEST_COMMIT_WAIT);
    return (struct publisher_plan){
        .due = usec_max(usec_min(passing, in_turn), usec_max(publisher->retry.at, committed)),
        .urgent_at = publisher->urgent_id ? 0 : passing,
    };
}

void publisher_begin(struct publisher *publisher, enum publisher_order order, usec_t now)
{
    assert(publisher->phase == PUBLISHER_IDLE);
    struct outbox_reading reading;
    publisher->is_ahead = passing_due(publisher, order, now) <= now;
    bool has_reading = publisher->is_ahead ? outbox_peek_present(publisher->queue, &reading)
                                           : outbox_peek(publisher->queue, &reading);
    assert(has_reading);
    (void)has_reading;
    publisher->id = reading.id;
    publisher->attributes = members_parse_json(reading.attributes);
    if (!cJSON_IsObject(publisher->attributes)) {
        cJSON_Delete(publisher->attributes);
        publisher->attributes = NULL;
    }
    outbox_take(publisher->queue);
    publisher->phase = publisher->in_doubt ? PUBLISHER_CHECKING : PUBLISHER_SENDING;
    publisher->is_consented = publisher->is_overtaken = false;
    publisher->writes_began = publisher->written_at = 0;
}

static void settle(struct publisher *publisher, enum outbox_outcome outcome)
{
    if (publisher->is_ahead)
        outbox_note_shown(publisher->queue, publisher->id);
    else
        outbox_settle(publisher->queue, publisher->id, outcome);
    if (publisher->id >= publisher->urgent_id)
        publisher->urgent_id = 0;
}

static void note_delivery(struct publisher *publisher, usec_t now)
{
    struct outbox_reading part;
    settle(publisher, OUTBOX_DELIVERED);
    publisher->deliveries++;
    publisher->retry = (struct retry){0};
    publisher->withdrawals = 0;
    publisher->urgent_deliveries += publisher->urgent_deliveries < URGENT_DELIVERIES;
    if (!publisher->is_ahead) {
        if (publisher->history_until == USEC_NEVER)
            publisher->history_until = now + HISTORY_TURN;
    } else if (!outbox_peek_present(publisher->queue, &part)) {
        publisher->urgent_id = 0;
        if (publisher->history_until != USEC_NEVER)
            publisher->rest_until = now + REST;
        publisher->history_until = USEC_NEVER; /* its turn starts with its first delivery */
    }
}

void publisher_end(struct publisher *publisher, enum publisher_outcome outcome, usec_t now)
{
    assert(publisher->phase != PUBLISHER_IDLE);
    publisher->in_doubt = outcome == PUBLISHER_UNKNOWN;
    publisher->phase = PUBLISHER_IDLE;
    cJSON_Delete(publisher->attributes);
    publisher->attributes = NULL;
    if (outcome == PUBLISHER_DELIVERED) {
        note_delivery(publisher, now);
    } else if (outcome == PUBLISHER_WITHDRAWN) {
        publisher->withdrawals++;
    } else if (outcome != PUBLISHER_NOT_THERE) {
        publisher->urgent_since = publisher->urgent_deliveries = 0;
        publisher->history_until = 0;
    }
    /* The wait starts anew once the CSE works again. */
    if (outcome == PUBLISHER_DELIVERED && publisher->urgent_since == 0)
        publisher->urgent_since = now;
}

void publisher_give_up(struct publisher *publisher)
{
    assert(publisher->phase == PUBLISHER_IDLE);
    settle(publisher, OUTBOX_REJECTED);
    /* Otherwise a present state that the CSE refuses would be tried after each old reading. */
    if (publisher->is_ahead)
        publisher->history_until = USEC_NEVER;
}

void publisher_mark_urgent(struct publisher *publisher, int64_t id, usec_t now)
{
    if (!publisher->urgent_id) {
        publisher->urgent_since = now;
        publisher->urgent_deliveries = 0;
    }
    publisher->urgent_id = id;
}

static bool awaits_consent(const struct publisher *publisher)
{
    return publisher->phase == PUBLISHER_SENDING && !publisher->is_consented;
}

void publisher_begin_write(struct publisher *publisher, const char *const *attributes, size_t count)
{
    outbox_supersede(publisher->queue, attributes, count);
    for (size_t i = 0; awaits_consent(publisher) && i < count; i++)
        publisher->is_overtaken |= json_member(publisher->attributes, attributes[i]) != NULL;
}

bool publisher_delays_writer(const struct publisher *publisher)
{
    return publisher->phase == PUBLISHER_SENDING &&
           (publisher->is_consented ||
            (!publisher->is_overtaken && publisher->withdrawals >= WITHDRAWALS_ALLOWED));
}

void publisher_end_write(struct publisher *publisher, usec_t now)
{
    publisher->is_overtaken |= awaits_consent(publisher);
    if (now - publisher->written_at > LONGEST_COMMIT_WAIT)
        publisher->writes_began = now;
    publisher->written_at = now;
}

bool publisher_consent(struct publisher *publisher, const cJSON *attributes)
{
    if (publisher->phase != PUBLISHER_SENDING || publisher->is_overtaken ||
        !cJSON_Compare(publisher->attributes, attributes, true))
        return false;
    publisher->is_consented = true;
    return true;
}
