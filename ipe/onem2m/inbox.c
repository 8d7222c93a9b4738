#include "ipe/onem2m/inbox.h"

#include "base/json.h"
#include "base/text.h"
#include "ipe/onem2m/bounds.h"
#include "ipe/onem2m/cse_clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NOTICE_INTERVAL (10 * USEC_PER_SEC)
#define STAMP_TOLERANCE USEC_PER_SEC /* some CSEs stamp whole seconds */
#define NO_FINGERPRINT 0
#define UNANSWERED (-1)

struct remembered {
    uint64_t fingerprint;
    usec_t arrived_at;
    int status;
};

struct m2m_inbox {
    const char *ae_id;
    struct m2m_handlers handlers;

    pthread_mutex_t lock;
    pthread_cond_t answered;
    char cse_id[M2M_ID_SIZE];
    struct m2m_cse_clock clock;
    size_t running; /* handlers, not counting echoes */
    usec_t next_notice_at;
    unsigned long unreported;

    /* What was sent before this may have been handled and forgotten, or handled by an earlier
     * process. */
    usec_t horizon;
    size_t oldest;
    struct remembered recent[M2M_REMEMBERED];
};

struct m2m_inbox *m2m_inbox_open(const char *ae_id, const struct m2m_handlers *handlers)
{
    struct m2m_inbox *inbox = calloc(1, sizeof *inbox);
    if (!inbox)
        return NULL;
    inbox->ae_id = ae_id;
    inbox->handlers = *handlers;
    inbox->horizon = clock_monotonic();
    pthread_mutex_init(&inbox->lock, NULL);
    pthread_cond_init(&inbox->answered, NULL);
    return inbox;
}

void m2m_inbox_close(struct m2m_inbox *inbox)
{
    if (!inbox)
        return;
    pthread_cond_destroy(&inbox->answered);
    pthread_mutex_destroy(&inbox->lock);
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
    pthread_mutex_lock(&inbox->lock);
    bool due = now >= inbox->next_notice_at;
    unsigned long others = inbox->unreported++;
    if (due) {
        inbox->next_notice_at = now + NOTICE_INTERVAL;
        inbox->unreported = 0;
    }
    pthread_mutex_unlock(&inbox->lock);
    if (!due)
        return;

    struct buf text = {0};
    buf_printf(&text, "turned a request away: %s", reason);
    if (others > 0)
        buf_printf(&text, " (and %lu more since the last such line)", others);
    m2m_inbox_notice(inbox, true, buf_text(&text));
    buf_free(&text);
}

bool m2m_inbox_set_cse_id(struct m2m_inbox *inbox, const char *id)
{
    if (id[0] == '/')
        id++;
    if (!id[0] || strlen(id) >= sizeof inbox->cse_id)
        return false;
    pthread_mutex_lock(&inbox->lock);
    if (!inbox->cse_id[0])
        memcpy(inbox->cse_id, id, strlen(id) + 1);
    pthread_mutex_unlock(&inbox->lock);
    return true;
}

const char *m2m_inbox_cse_id(struct m2m_inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    const char *id = inbox->cse_id[0] ? inbox->cse_id : NULL;
    pthread_mutex_unlock(&inbox->lock);
    return id;
}

const char *m2m_inbox_local_id(struct m2m_inbox *inbox, const char *originator)
{
    const char *id = m2m_inbox_cse_id(inbox);
    if (!id || originator[0] != '/')
        return originator;
    size_t length = strlen(id);
    if (strncmp(originator + 1, id, length) != 0 || originator[length + 1] != '/')
        return originator;
    /* /id-mn//id-in/Cx must not pass for /id-in/Cx. */
    const char *rest = originator + length + 2;
    return rest[0] && !strchr(rest, '/') ? rest : originator;
}

bool m2m_inbox_is_echo(struct m2m_inbox *inbox, const struct m2m_message *message)
{
    return strcmp(m2m_inbox_local_id(inbox, message->originator), inbox->ae_id) == 0;
}

bool m2m_inbox_learn_time(struct m2m_inbox *inbox, usec_t stamp, usec_t sent, usec_t received)
{
    pthread_mutex_lock(&inbox->lock);
    bool stepped = m2m_cse_clock_learn(&inbox->clock, stamp, sent, received);
    pthread_mutex_unlock(&inbox->lock);
    return stepped;
}

void m2m_inbox_cse_time(struct m2m_inbox *inbox, usec_t monotonic, char text[M2M_TIMESTAMP_SIZE])
{
    text[0] = '\0';
    pthread_mutex_lock(&inbox->lock);
    if (inbox->clock.known)
        m2m_timestamp_format(m2m_cse_clock_to_theirs(&inbox->clock, monotonic), text);
    pthread_mutex_unlock(&inbox->lock);
}

/* More than the request ID goes in, since some CSEs count theirs up from 1 at each start. tinyIoT
 * calls every request "notify", so two equal ones may well be two events. */
static uint64_t fingerprint_of(const struct m2m_message *message)
{
    if (!message->id[0] || strcmp(message->id, "notify") == 0)
        return NO_FINGERPRINT;
    struct buf content = {0};
    json_print(&content, message->content);
    uint64_t hash = text_hash(TEXT_HASH_START, message->id);
    hash = text_hash(text_hash(hash, message->originator), buf_text(&content));
    buf_free(&content);
    return hash | 1U;
}

/* The functions from here to m2m_inbox_deliver need the lock. */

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

static struct remembered *recall(struct m2m_inbox *inbox, uint64_t fingerprint)
{
    for (size_t i = 0; fingerprint != NO_FINGERPRINT && i < M2M_REMEMBERED; i++) {
        if (inbox->recent[i].fingerprint == fingerprint)
            return &inbox->recent[i];
    }
    return NULL;
}

static struct remembered *remember(struct m2m_inbox *inbox, uint64_t fingerprint, usec_t arrived_at)
{
    struct remembered *entry = &inbox->recent[inbox->oldest];
    inbox->oldest = (inbox->oldest + 1) % M2M_REMEMBERED;
    if (entry->arrived_at > inbox->horizon)
        inbox->horizon = entry->arrived_at;
    *entry = (struct remembered){fingerprint, arrived_at, UNANSWERED};
    return entry;
}

/* A duplicate gets the first copy's answer. */
static int await_first_answer(struct m2m_inbox *inbox, const struct remembered *entry)
{
    uint64_t fingerprint = entry->fingerprint;
    while (entry->fingerprint == fingerprint && entry->status == UNANSWERED)
        pthread_cond_wait(&inbox->answered, &inbox->lock);
    return entry->fingerprint == fingerprint ? entry->status : M2M_TIMEOUT;
}

/* Lets go of the lock meanwhile. */
static int run_handler(struct m2m_inbox *inbox, const struct m2m_notification *notification,
                       uint64_t fingerprint, usec_t arrived_at)
{
    struct remembered *entry = remember(inbox, fingerprint, arrived_at);
    pthread_mutex_unlock(&inbox->lock);
    int status = inbox->handlers.notification(inbox->handlers.context, notification);
    pthread_mutex_lock(&inbox->lock);
    if (entry->fingerprint == fingerprint)
        entry->status = status;
    pthread_cond_broadcast(&inbox->answered);
    return status;
}

struct m2m_answer m2m_inbox_deliver(struct m2m_inbox *inbox, const struct m2m_message *message,
                                    struct m2m_transit transit)
{
    struct m2m_notification notification;
    struct m2m_answer answer = {M2M_BAD_REQUEST, m2m_message_notification(message, &notification),
                                false};
    if (answer.reason) {
        m2m_inbox_turned_away(inbox, answer.reason);
        return answer;
    }
    uint64_t fingerprint = fingerprint_of(message);
    size_t places = m2m_inbox_is_echo(inbox, message) ? 0 : 1;

    pthread_mutex_lock(&inbox->lock);
    answer.dated = set_sent_at(inbox, message, transit, &notification);
    notification.expires_at = expiry_of(inbox, message, notification.sent_at);
    const struct remembered *earlier = recall(inbox, fingerprint);
    inbox->running += places;
    if (earlier) {
        answer.status = await_first_answer(inbox, earlier);
    } else if (notification.sent_at < inbox->horizon) {
        answer.status = M2M_TIMEOUT;
        answer.reason = "the notification is so old that it may be a replay";
    } else if (places > 0 && inbox->running > M2M_MAX_HANDLERS) {
        answer.status = M2M_NOT_ACCEPTABLE;
        answer.reason = "too many notifications are being handled; try again later";
    } else {
        answer.status = run_handler(inbox, &notification, fingerprint, transit.arrived_at);
    }
    inbox->running -= places;
    pthread_mutex_unlock(&inbox->lock);

    if (answer.reason)
        m2m_inbox_turned_away(inbox, answer.reason);
    return answer;
}
