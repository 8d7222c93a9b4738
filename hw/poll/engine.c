#include "hw/poll/engine.h"

#include <stdio.h>
#include <string.h>

#define REOPEN_INTERVAL USEC_PER_SEC
#define LOSSES_TO_FAIL 2 /* one may be no more than a server closing an idle connection */

usec_t hw_engine_now(const struct hw_engine *engine)
{
    return hw_link_now(engine->shared.link);
}

struct hw_moment hw_engine_moment(const struct hw_engine *engine, usec_t monotonic)
{
    return (struct hw_moment){monotonic, clock_wall() - (hw_engine_now(engine) - monotonic)};
}

bool hw_engine_init(struct hw_engine *engine, const struct hw_line *line, struct hw_port *port,
                    const struct hw_engine_hooks *hooks)
{
    *engine = (struct hw_engine){.shared.line = *line, .hooks = *hooks};
    engine->shared.link = hw_link_new(line, port, hooks->frame, hooks->context);
    if (engine->shared.link)
        engine->shared.meter.window_start = hw_engine_now(engine);
    return engine->shared.link != NULL;
}

void hw_engine_free(struct hw_engine *engine)
{
    hw_link_close(engine->shared.link);
    hw_planner_free(&engine->shared.planner);
}

static void tell(const struct hw_engine *engine, enum hw_event event, const char *message)
{
    engine->hooks.event(engine->hooks.context, event, message);
}

static void announce_link(struct hw_engine *engine)
{
    const struct hw_line *line = &engine->shared.line;
    char message[HW_MESSAGE_SIZE];
    if (line->transport == HW_SERIAL)
        (void)snprintf(message, sizeof message, "opened %s at %d baud %d%c%d%s", line->address,
                       line->baud, hw_line_data_bits(line), line->parity, line->stop_bits,
                       line->framing == HW_ASCII ? ", ASCII" : "");
    else
        (void)snprintf(message, sizeof message, "%s %s:%d",
                       hw_line_is_udp(line) ? "sending by UDP to" : "connected to", line->address,
                       line->tcp_port);
    engine->link_drops = false;
    engine->link_failure[0] = '\0';
    tell(engine, HW_LINK_OPENED, message);
}

static void link_opened(struct hw_engine *engine)
{
    if (engine->link_up)
        return;
    engine->link_up = true;
    for (struct hw_poll_slave *slave = engine->slaves; slave; slave = slave->next) {
        hw_poll_slave_retry(slave, hw_engine_now(engine));
        hw_poll_slave_requeue(slave);
    }
    if (!engine->link_drops)
        announce_link(engine);
}

/* `drops` says that the link could be opened. */
static void link_failed(struct hw_engine *engine, const struct hw_result *why, bool drops)
{
    bool known = (drops && engine->link_drops) || strcmp(engine->link_failure, why->message) == 0;
    engine->link_up = false;
    engine->link_drops = drops;
    engine->link_losses = 0;
    engine->reopen_at = hw_engine_now(engine) + REOPEN_INTERVAL;
    if (!known) {
        memcpy(engine->link_failure, why->message, sizeof engine->link_failure);
        tell(engine, HW_LINK_FAILED, why->message);
    }
    struct hw_moment now = hw_engine_moment(engine, hw_engine_now(engine));
    for (struct hw_poll_slave *slave = engine->slaves; slave; slave = slave->next)
        hw_poll_slave_lose(slave, why, now);
}

static bool open_link(struct hw_engine *engine, struct hw_result *result)
{
    if (!hw_link_is_open(engine->shared.link))
        engine->reopen_at = hw_engine_now(engine) + REOPEN_INTERVAL;
    if (!hw_link_connect(engine->shared.link, result)) {
        link_failed(engine, result, false);
        return false;
    }
    link_opened(engine);
    return true;
}

const struct hw_reply *hw_engine_exchange(struct hw_engine *engine, struct hw_poll_slave *slave,
                                          const struct hw_request *request, usec_t deadline,
                                          bool may_yield)
{
    struct hw_reply *reply = &engine->reply;
    usec_t start = hw_engine_now(engine);
    if (!open_link(engine, &reply->result)) {
        reply->sent = reply->unsure = reply->wrong_length = false;
        reply->ended = hw_engine_now(engine);
        return reply;
    }
    (may_yield ? hw_link_transact_unless_woken
               : hw_link_transact)(engine->shared.link, &slave->settings, request, deadline, reply);
    if (reply->result.status == HW_LINK_DOWN) {
        if (++engine->link_losses >= LOSSES_TO_FAIL)
            link_failed(engine, &reply->result, true);
    } else if (reply->sent) {
        engine->link_losses = 0;
        if (engine->link_drops)
            announce_link(engine);
    }
    if (reply->result.status == HW_TIMEOUT)
        engine->shared.meter.unanswered += reply->ended - start;
    return reply;
}

void hw_engine_add(struct hw_engine *engine, struct hw_poll_slave *slave)
{
    struct hw_poll_slave **last = &engine->slaves;
    while (*last)
        last = &(*last)->next;
    slave->next = NULL;
    engine->slaves_added++;
    for (int priority = 0; priority < HW_PRIORITY_COUNT; priority++)
        slave->places[priority].rank = engine->slaves_added;
    *last = slave;
}

void hw_engine_remove(struct hw_engine *engine, struct hw_poll_slave *slave)
{
    hw_engine_cancel_jobs(engine, slave);
    struct hw_poll_slave **link = &engine->slaves;
    while (*link != slave)
        link = &(*link)->next;
    *link = slave->next;
    hw_poll_slave_leave(slave);
}

void hw_engine_used(struct hw_engine *engine, struct hw_poll_slave *slave)
{
    hw_poll_slave_requeue(slave);
    engine->hooks.used(engine->hooks.context, slave);
}

const struct hw_reply *hw_engine_read(struct hw_engine *engine, struct hw_poll_slave *slave,
                                      enum hw_priority priority, usec_t deadline)
{
    struct hw_step step;
    if (!hw_poll_slave_next(slave, priority, hw_engine_moment(engine, hw_engine_now(engine)),
                            &step)) {
        hw_poll_slave_requeue(slave);
        return NULL;
    }
    const struct hw_reply *reply =
        hw_engine_exchange(engine, slave, &step.read.request, deadline, true);
    enum hw_status status = reply->result.status;
    struct hw_moment when = hw_engine_moment(engine, reply->ended);
    if (status == HW_LINK_DOWN)
        hw_poll_slave_note(slave, reply,
                           when); /* the read is sent again, or its cycle has failed */
    else if (status != HW_CANCELLED && status != HW_EXPIRED)
        hw_poll_slave_hear(slave, &step, reply, when);
    hw_engine_used(engine, slave);
    return reply;
}

/* Of the slaves that are ready, the one that has had the least bus time goes next. Light slaves
 * thus keep their periods on an overloaded bus, and heavy ones share the rest equally. If none is
 * ready, it lowers `wake` to when one will be. */
static struct hw_poll_slave *next_with_priority(struct hw_engine *engine, enum hw_priority priority,
                                                usec_t *wake)
{
    struct hw_queue *queue = &engine->shared.queues[priority];
    if (!engine->link_up || (!queue->waiting.first && !queue->ready.first))
        return NULL;
    usec_t now = hw_engine_now(engine);
    while (queue->waiting.first && queue->waiting.first->key <= now) {
        struct hw_poll_slave *slave = queue->waiting.first->owner;
        if (slave->served < engine->served)
            slave->served = engine->served; /* idle time earns no credit */
        heap_put(&queue->ready, queue->waiting.first, slave->served);
    }
    if (queue->ready.first)
        return queue->ready.first->owner;
    if (queue->waiting.first)
        *wake = usec_min(*wake, queue->waiting.first->key);
    return NULL;
}

static void serve(struct hw_engine *engine, struct hw_poll_slave *slave, enum hw_priority priority)
{
    usec_t start = hw_engine_now(engine);
    if (priority == HW_PRIORITY_POLL && slave->served > engine->served)
        engine->served = slave->served;
    hw_engine_read(engine, slave, priority, USEC_NEVER);
    slave->served += hw_engine_now(engine) - start;
}

/* Whether polls are owed the line. If so, `wake` is lowered to when they no longer are. */
static bool is_polls_turn(struct hw_engine *engine, usec_t now, usec_t *wake)
{
    usec_t repaid = now - hw_share_credit(&engine->share, now);
    if (repaid <= now)
        return false;
    usec_t next_poll = USEC_NEVER;
    const struct hw_poll_slave *polled = next_with_priority(engine, HW_PRIORITY_POLL, &next_poll);
    if (!polled && next_poll >= repaid) {
        hw_share_forgive(&engine->share, now); /* no poll wants that time */
        return false;
    }
    if (polled && hw_poll_slave_is_amid_a_point(polled))
        return false;
    *wake = usec_min(*wake, repaid);
    return true;
}

/* Jobs and refreshes go ahead of polls, within their share. Once they have used much of it, they
 * take turns, so that a flood of writes does not shut out reads and read-backs. */
static bool advance_requests(struct hw_engine *engine, usec_t *wake)
{
    usec_t start = hw_engine_now(engine);
    if (is_polls_turn(engine, start, wake))
        return false;
    bool crowded = hw_share_credit(&engine->share, start) < HW_SHARE_BURST / 2;
    struct hw_job *job = hw_engine_next_job(engine, !crowded, wake);
    struct hw_poll_slave *refreshed = next_with_priority(engine, HW_PRIORITY_REFRESH, wake);
    if (job && refreshed && crowded && engine->job_went_last &&
        !hw_poll_slave_is_amid_a_point(job->slave))
        job = NULL;
    if (job)
        hw_engine_run_job(engine, job);
    else if (refreshed)
        serve(engine, refreshed, HW_PRIORITY_REFRESH);
    else
        return false;
    engine->job_went_last = job != NULL;
    hw_share_spend(&engine->share, start, hw_engine_now(engine));
    return true;
}

/* A late reply frees its slave sooner than was foreseen, whoever was being asked at the time. */
static void requeue_after_late_replies(struct hw_engine *engine)
{
    uint64_t count = hw_link_late_replies(engine->shared.link);
    if (count == engine->late_replies)
        return;
    engine->late_replies = count;
    for (struct hw_poll_slave *slave = engine->slaves; slave; slave = slave->next)
        hw_poll_slave_requeue(slave);
}

static void tick_meter(struct hw_engine *engine)
{
    struct hw_meter *meter = &engine->shared.meter;
    if (!hw_meter_tick(meter, hw_engine_now(engine)))
        return;
    if (meter->overloaded)
        tell(engine, HW_OVERLOADED,
             "the bus cannot keep its periods, so polling has slowed; lengthen them or raise the "
             "baud rate (`modbus-ipe plan` shows the load)");
    else
        tell(engine, HW_OVERLOAD_ENDED, "the bus keeps its periods again");
}

static void idle(struct hw_engine *engine, usec_t until)
{
    usec_t start = hw_engine_now(engine);
    engine->hooks.idle(engine->hooks.context, true);
    hw_link_idle(engine->shared.link, until);
    engine->hooks.idle(engine->hooks.context, false);
    engine->shared.meter.idle += hw_engine_now(engine) - start;
}

void hw_engine_step(struct hw_engine *engine, usec_t until)
{
    tick_meter(engine);
    usec_t wake = usec_min(until, hw_meter_next_tick(&engine->shared.meter));
    requeue_after_late_replies(engine);
    if (hw_engine_settle_jobs(engine, &wake) || advance_requests(engine, &wake))
        return;
    if (!hw_link_is_open(engine->shared.link)) {
        usec_t start = hw_engine_now(engine);
        if (start >= engine->reopen_at) {
            struct hw_result result;
            open_link(engine, &result);
            engine->shared.meter.idle += hw_engine_now(engine) - start;
            return;
        }
        wake = usec_min(wake, engine->reopen_at);
    }
    struct hw_poll_slave *polled = next_with_priority(engine, HW_PRIORITY_POLL, &wake);
    if (polled)
        serve(engine, polled, HW_PRIORITY_POLL);
    else
        idle(engine, wake);
}
