/* Keeps two programs with one AE-ID, perhaps on different machines, from taking each other's
 * notifications. Before a program takes over an AE that exists, it sends that AE a duplicate check,
 * which is a NOTIFY through the CSE. Any other program that holds the AE answers with a conflict.
 *
 * Over HTTP only the holder is notified. Over MQTT all of them are, and the first answer counts. So
 * a program answers nothing until it holds the AE, and answers its own check only after a delay. */
#include "ipe/ae/private.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TIME_TO_OBJECT USEC_PER_SEC
#define NAME_SIZE 32

struct held_notification {
    struct held_notification *next;
    struct ae *ae;
    struct m2m_notification *notification;
    struct loop_timer timer;
    bool is_duplicate_check;
};

static const char *name_of_run(const struct ae *ae, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, DUPLICATE_CHECK "%" PRIu64, ae->run);
    return name;
}

static bool shares_notifications(const struct ae *ae)
{
    return ae->settings.cse.binding != M2M_HTTP;
}

static void release(void *context)
{
    struct held_notification *held = context;
    struct ae *ae = held->ae;
    struct held_notification **link = &ae->held_notifications;
    while (*link != held)
        link = &(*link)->next;
    *link = held->next;
    loop_timer_stop(ae->loop, &held->timer);
    if (held->is_duplicate_check)
        m2m_answer(held->notification, ae->claim == CLAIM_NONE ? M2M_NO_ANSWER : M2M_OK);
    else if (ae->claim == CLAIM_HELD)
        notification_dispatch(ae, held->notification);
    else
        m2m_answer(held->notification, M2M_NO_ANSWER);
    free(held);
}

static void hold(struct ae *ae, struct m2m_notification *notification, bool is_duplicate_check)
{
    struct held_notification **link = &ae->held_notifications;
    while (*link)
        link = &(*link)->next;
    struct held_notification *held = *link = memory_zeroed(1, sizeof *held);
    *held = (struct held_notification){.ae = ae,
                                       .notification = notification,
                                       .timer = {.expired = release, .context = held},
                                       .is_duplicate_check = is_duplicate_check};
    usec_t timeout = is_duplicate_check ? TIME_TO_OBJECT : ae->write_deadline;
    loop_timer_start(ae->loop, &held->timer, clock_monotonic() + timeout);
}

void claim_set(struct ae *ae, enum claim claim)
{
    ae->claim = claim;
    for (struct held_notification *held = ae->held_notifications; held; held = held->next) {
        if (claim == CLAIM_NONE || (claim == CLAIM_HELD && !held->is_duplicate_check))
            loop_timer_start(ae->loop, &held->timer, 0);
    }
}

void claim_close(struct ae *ae)
{
    ae->claim = CLAIM_NONE;
    for (struct held_notification *held = ae->held_notifications, *next; held; held = next) {
        next = held->next;
        release(held);
    }
}

void claim_check_duplicate(struct task *task, task_step *then)
{
    struct ae *ae = task->ae;
    char name[NAME_SIZE];
    if (ae->claim == CLAIM_NONE)
        claim_set(ae, CLAIM_CHECKING);
    char *content =
        memory_format("{\"m2m:sgn\":{\"vrq\":true,\"sur\":\"%s\"}}", name_of_run(ae, name));
    task_notify_ae(task, content, then);
    free(content);
}

static void answer_duplicate_check(struct ae *ae, struct m2m_notification *notification)
{
    char name[NAME_SIZE];
    if (strcmp(notification->subscription, name_of_run(ae, name)) != 0)
        m2m_answer(notification, ae->claim == CLAIM_NONE && shares_notifications(ae)
                                     ? M2M_NO_ANSWER
                                     : M2M_CONFLICT);
    else if (shares_notifications(ae))
        hold(ae, notification, true);
    else
        m2m_answer(notification, M2M_OK);
}

void claim_receive(void *context, struct m2m_notification *notification)
{
    struct ae *ae = context;
    if (strncmp(notification->subscription, DUPLICATE_CHECK, strlen(DUPLICATE_CHECK)) == 0)
        answer_duplicate_check(ae, notification);
    else if (shares_notifications(ae) && ae->claim == CLAIM_NONE)
        m2m_answer(notification, M2M_NO_ANSWER);
    /* The check may be waiting behind an update of ours, which waits for our consent. */
    else if (shares_notifications(ae) && ae->claim == CLAIM_CHECKING &&
             !ae_is_us(ae, notification->originator))
        hold(ae, notification, false);
    else
        notification_dispatch(ae, notification);
}

/* While the broker was out of reach, another may have taken the AE. */
void claim_reconnected(void *context)
{
    struct ae *ae = context;
    if (ae->claim == CLAIM_HELD)
        claim_set(ae, CLAIM_CHECKING);
    ae->retry_at = 0;
    ae_register_again(ae);
}
