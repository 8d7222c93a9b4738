#include "ipe/onem2m/inbox.h"

#include "base/json.h"
#include "base/text.h"
#include "ipe/onem2m/bounds.h"
#include "ipe/onem2m/cse_clock.h"
#include "ipe/onem2m/exchange.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NOTICE_INTERVAL (10 * USEC_PER_SEC)
#define STAMP_TOLERANCE USEC_PER_SEC /* some CSEs stamp whole seconds */
#define NO_FINGERPRINT 0

struct m2m_remembered {
    uint64_t fingerprint;
    usec_t arrived_at;
    struct m2m_delivery *unanswered; /* or NULL, and then there is a status */
    int status;
};

struct m2m_inbox {
    const char *ae_id;
    struct m2m_handlers handlers;

    char cse_id[M2M_ID_SIZE];
    char sp_id[M2M_ID_SIZE];
    struct m2m_cse_clock clock;
    size_t unanswered; /* not counting echoes */
    usec_t next_notice_at;
    unsigned long unreported;

    /* What was sent before this may have been handled and forgotten, or handled by an earlier
     * process. */
    usec_t horizon;
    size_t oldest;
    struct m2m_remembered recent[M2M_REMEMBERED];
};

struct m2m_inbox *m2m_inbox_open(const char *ae_id, const struct m2m_handlers *handlers)
{
    struct m2m_inbox *inbox = calloc(1, sizeof *inbox);
    if (!inbox)
        return NULL;
    inbox->ae_id = ae_id;
    inbox->handlers = *handlers;
    inbox->horizon = clock_monotonic();
    return inbox;
}

void m2m_inbox_close(struct m2m_inbox *inbox)
{
    assert(!inbox || inbox->unanswered == 0);
    free(inbox);
}

void m2m_inbox_reconnected(struct m2m_inbox *inbox)
{
    if (inbox->handlers.reconnected)
        inbox->handlers.reconnected(inbox->handlers.context);
}

void m2m_inbox_notice(struct m2m_inbox *inbox, bool is_problem, const char *message)
{
    if (inbox->handlers.notice)
        inbox->handlers.notice(inbox->handlers.context, is_problem, message);
}

void m2m_inbox_turned_away(struct m2m_inbox *inbox, const char *reason)
{
    usec_t now = clock_monotonic();
    if (now < inbox->next_notice_at) {
        inbox->unreported++;
        return;
    }
    char text[M2M_MESSAGE_SIZE];
    if (inbox->unreported > 0)
        m2m_say(text, "turned a request away: %s (and %lu more since the last such line)", reason,
                inbox->unreported);
    else
        m2m_say(text, "turned a request away: %s", reason);
    inbox->next_notice_at = now + NOTICE_INTERVAL;
    inbox->unreported = 0;
    m2m_inbox_notice(inbox, true, text);
}

bool m2m_inbox_set_cse_id(struct m2m_inbox *inbox, const char *id)
{
    if (id[0] == '/')
        id++;
    if (!id[0] || strlen(id) >= sizeof inbox->cse_id)
        return false;
    if (!inbox->cse_id[0])
        memcpy(inbox->cse_id, id, strlen(id) + 1);
    return true;
}

void m2m_inbox_set_sp_id(struct m2m_inbox *inbox, const char *id)
{
    if (!inbox->sp_id[0] && strlen(id) < sizeof inbox->sp_id)
        memcpy(inbox->sp_id, id, strlen(id) + 1);
}

const char *m2m_inbox_cse_id(struct m2m_inbox *inbox)
{
    return inbox->cse_id[0] ? inbox->cse_id : NULL;
}

/* What follows "/segment" in "/segment/...", from its slash on; otherwise NULL. */
static const char *after_segment(const char *text, const char *segment)
{
    size_t length = strlen(segment);
    bool matches = length > 0 && text[0] == '/' && strncmp(text + 1, segment, length) == 0 &&
                   text[length + 1] == '/';
    return matches ? text + length + 1 : NULL;
}

static bool is_last_segment(const char *text)
{
    return text && text[0] == '/' && text[1] && !strchr(text + 1, '/');
}

const char *m2m_inbox_local_id(struct m2m_inbox *inbox, const char *originator)
{
    const char *relative =
        originator[0] == '/' ? after_segment(originator + 1, inbox->sp_id) : NULL;
    /* //ours//theirs/id-mn/Cx must not pass for //theirs/id-mn/Cx. */
    if (!relative || relative[1] == '/')
        relative = originator;
    /* Nor /id-mn//id-in/Cx for /id-in/Cx. */
    const char *local = after_segment(relative, inbox->cse_id);
    if (is_last_segment(local))
        return local + 1;
    /* An ID that starts with S is the service provider's, and has no CSE in its longer forms. */
    return is_last_segment(relative) && relative[1] == 'S' ? relative + 1 : relative;
}

/* Whether it comes from this AE's own request, which is then waiting for the answer. */
static bool is_echo(struct m2m_inbox *inbox, const struct m2m_message *message)
{
    return strcmp(m2m_inbox_local_id(inbox, message->originator), inbox->ae_id) == 0;
}

bool m2m_inbox_learn_time(struct m2m_inbox *inbox, usec_t stamp, usec_t sent, usec_t received)
{
    return m2m_cse_clock_learn(&inbox->clock, stamp, sent, received);
}

void m2m_inbox_cse_time(struct m2m_inbox *inbox, usec_t monotonic, char text[M2M_TIMESTAMP_SIZE])
{
    text[0] = '\0';
    if (inbox->clock.known)
        m2m_timestamp_format(m2m_cse_clock_to_theirs(&inbox->clock, monotonic), text);
}

/* More than the request ID goes in, since some CSEs count theirs up from 1 at each start. tinyIoT
 * calls every request "notify", so two equal ones may well be two events. False for lack of
 * memory. */
static bool take_fingerprint(const struct m2m_message *message, uint64_t *fingerprint)
{
    *fingerprint = NO_FINGERPRINT;
    if (!message->id[0] || strcmp(message->id, "notify") == 0)
        return true;
    struct buf content = {0};
    json_print(&content, message->content);
    uint64_t hash = text_hash(TEXT_HASH_START, message->id);
    *fingerprint = text_hash(text_hash(hash, message->originator), buf_text(&content)) | 1U;
    bool whole = !content.failed;
    buf_free(&content);
    return whole;
}

/* Returns whether the CSE's stamp could be used. One from the future cannot: the CSE's clock has
 * stepped since the stamp or since its last response. */
static bool set_sent_at(const struct m2m_inbox *inbox, const struct m2m_message *message,
                        struct m2m_transit transit, struct m2m_notification *notification)
{
    usec_t stamp = 0;
    notification->sent_at = transit.not_before;
    if (!inbox->clock.known || !m2m_timestamp_parse(message->origin_time, &stamp))
        return false;
    usec_t sent_at = m2m_cse_clock_to_ours(&inbox->clock, stamp, transit.arrived_at);
    if (sent_at > transit.arrived_at + STAMP_TOLERANCE)
        return false;
    notification->sent_at = sent_at < transit.arrived_at ? sent_at : transit.arrived_at;
    return true;
}

static usec_t expiry_of(const struct m2m_inbox *inbox, const struct m2m_message *message,
                        usec_t sent_at)
{
    int milliseconds = m2m_message_number(message->expiry);
    if (milliseconds >= 0)
        return sent_at + milliseconds * USEC_PER_MS;
    usec_t expiry = 0;
    usec_t stamp = 0;
    if (!m2m_timestamp_parse(message->expiry, &expiry))
        return USEC_NEVER;
    if (m2m_timestamp_parse(message->origin_time, &stamp))
        return sent_at + (expiry - stamp);
    return inbox->clock.known ? m2m_cse_clock_to_ours(&inbox->clock, expiry, sent_at) : USEC_NEVER;
}

static struct m2m_remembered *recall(struct m2m_inbox *inbox, uint64_t fingerprint)
{
    for (size_t i = 0; fingerprint != NO_FINGERPRINT && i < M2M_REMEMBERED; i++) {
        if (inbox->recent[i].fingerprint == fingerprint)
            return &inbox->recent[i];
    }
    return NULL;
}

static void remember(struct m2m_inbox *inbox, struct m2m_delivery *delivery, uint64_t fingerprint)
{
    struct m2m_remembered *entry = &inbox->recent[inbox->oldest];
    inbox->oldest = (inbox->oldest + 1) % M2M_REMEMBERED;
    if (entry->arrived_at > inbox->horizon)
        inbox->horizon = entry->arrived_at;
    *entry = (struct m2m_remembered){fingerprint, delivery->transit.arrived_at, delivery, 0};
    delivery->remembered = entry;
}

static void refuse(struct m2m_inbox *inbox, struct m2m_delivery *delivery, int status,
                   const char *reason)
{
    m2m_inbox_turned_away(inbox, reason);
    delivery->answered(delivery->context, (struct m2m_verdict){status, reason});
}

/* Our own UPDATE waits for its echo, so echoes are never kept out by slow writes. */
static bool admit(struct m2m_inbox *inbox, struct m2m_delivery *delivery)
{
    delivery->counted = !is_echo(inbox, &delivery->message);
    if (delivery->counted && inbox->unanswered >= M2M_MAX_UNANSWERED)
        return false;
    inbox->unanswered += delivery->counted;
    return true;
}

/* A duplicate gets the first copy's answer. */
static void deliver_duplicate(struct m2m_inbox *inbox, struct m2m_delivery *delivery,
                              const struct m2m_remembered *earlier)
{
    struct m2m_delivery *first = earlier->unanswered;
    if (!first) {
        delivery->answered(delivery->context, (struct m2m_verdict){earlier->status, NULL});
    } else if (admit(inbox, delivery)) {
        delivery->duplicates = first->duplicates;
        first->duplicates = delivery;
    } else {
        refuse(inbox, delivery, M2M_TIMEOUT, "it repeats one that is still being handled");
    }
}

void m2m_inbox_deliver(struct m2m_inbox *inbox, struct m2m_delivery *delivery)
{
    const struct m2m_message *message = &delivery->message;
    struct m2m_notification *notification = &delivery->notification;
    const char *fault = m2m_message_notification(message, notification);
    uint64_t fingerprint;
    if (fault || !take_fingerprint(message, &fingerprint)) {
        refuse(inbox, delivery, fault ? M2M_BAD_REQUEST : M2M_INTERNAL_ERROR,
               fault ? fault : M2M_NO_MEMORY);
        return;
    }
    delivery->inbox = inbox;
    delivery->dated = set_sent_at(inbox, message, delivery->transit, notification);
    notification->expires_at = expiry_of(inbox, message, notification->sent_at);

    const struct m2m_remembered *earlier = recall(inbox, fingerprint);
    if (earlier) {
        deliver_duplicate(inbox, delivery, earlier);
    } else if (notification->sent_at < inbox->horizon) {
        refuse(inbox, delivery, M2M_TIMEOUT, "the notification is so old that it may be a replay");
    } else if (!admit(inbox, delivery)) {
        refuse(inbox, delivery, M2M_NOT_ACCEPTABLE,
               "too many notifications are being handled; try again later");
    } else {
        remember(inbox, delivery, fingerprint);
        inbox->handlers.notification(inbox->handlers.context, notification);
    }
}

void m2m_answer(struct m2m_notification *notification, int status)
{
    struct m2m_delivery *delivery = (struct m2m_delivery *)notification;
    if (delivery->remembered->unanswered == delivery) {
        delivery->remembered->unanswered = NULL;
        delivery->remembered->status = status;
    }
    while (delivery) {
        struct m2m_delivery *next = delivery->duplicates;
        delivery->inbox->unanswered -= delivery->counted;
        delivery->answered(delivery->context, (struct m2m_verdict){status, NULL});
        delivery = next;
    }
}
