#include "hw/poll/engine.h"

#include <stdio.h>
#include <string.h>

#define REOPEN_INTERVAL USEC_PER_SEC
#define LOSSES_TO_FAIL 2 /* one may be no more than a server closing an idle connection */

static usec_t now_of(const struct hw_engine *engine)
{
    return hw_link_now(engine->commons.link);
}

static usec_t earlier(usec_t a, usec_t b)
{
    return a < b ? a : b;
}

struct hw_moment hw_engine_moment(const struct hw_engine *engine, usec_t monotonic)
{
    return (struct hw_moment){monotonic, clock_wall() - (now_of(engine) - monotonic)};
}

bool hw_engine_init(struct hw_engine *engine, const struct hw_line *line, struct hw_port *port,
                    const struct hw_engine_hooks *hooks)
{
    *engine = (struct hw_engine){.commons.line = *line, .hooks = *hooks};
    engine->commons.link = hw_link_new(line, port, hooks->frame, hooks->context);
    if (engine->commons.link)
        engine->commons.meter.window_start = now_of(engine);
    return engine->commons.link != NULL;
}

void hw_engine_free(struct hw_engine *engine)
{
    hw_link_close(engine->commons.link);
    hw_planner_free(&engine->commons.planner);
}

static void tell(const struct hw_engine *engine, enum hw_event event, const char *message)
{
    engine->hooks.event(engine->hooks.context, event, message);
}

static void announce_link(struct hw_engine *engine)
{
    const struct hw_line *line = &engine->commons.line;
    char message[HW_MESSAGE_SIZE];
    if (line->transport == HW_SERIAL)
        (void)snprintf(message, sizeof message, "opened %s at %d baud 8%c%d", line->address,
                       line->baud, line->parity, line->stop_bits);
    else
        (void)snprintf(message, sizeof message, "connected to %s:%d", line->address,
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
    for (struct hw_poll_slave *slave = engine->slaves; slave; slave = slave->next)
        hw_poll_slave_retry(slave, now_of(engine));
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
    engine->reopen_at = now_of(engine) + REOPEN_INTERVAL;
    if (!known) {
        memcpy(engine->link_failure, why->message, sizeof engine->link_failure);
        tell(engine, HW_LINK_FAILED, why->message);
    }
    struct hw_moment now = hw_engine_moment(engine, now_of(engine));
    for (struct hw_poll_slave *slave = engine->slaves; slave; slave = slave->next)
        hw_poll_slave_lose(slave, why, now);
}

static bool open_link(struct hw_engine *engine, struct hw_result *result)
{
    if (!hw_link_is_open(engine->commons.link))
        engine->reopen_at = now_of(engine) + REOPEN_INTERVAL;
    if (!hw_link_connect(engine->commons.link, result)) {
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
    usec_t start = now_of(engine);
    if (!open_link(engine, &reply->result)) {
        reply->sent = reply->unsure = false;
        reply->ended = now_of(engine);
        return reply;
    }
    (may_yield ? hw_link_transact_unless_woken : hw_link_transact)(
        engine->commons.link, &slave->settings, request, deadline, reply);
    if (reply->result.status == HW_LINK_DOWN) {
        if (++engine->link_losses >= LOSSES_TO_FAIL)
            link_failed(engine, &reply->result, true);
    } else if (reply->sent) {
        engine->link_losses = 0;
        if (engine->link_drops)
            announce_link(engine);
    }
    if (reply->result.status == HW_TIMEOUT)
        engine->commons.meter.unanswered += reply->ended - start;
    return reply;
}

void hw_engine_add(struct hw_engine *engine, struct hw_poll_slave *slave)
{
    struct hw_poll_slave **last = &engine->slaves;
    while (*last)
        last = &(*last)->next;
    slave->next = NULL;
    *last = slave;
}

void hw_engine_submit(struct hw_engine *engine, struct hw_job *job)
{
    struct hw_job **last = &engine->jobs;
    while (*last)
        last = &(*last)->next;
    job->started = false;
    job->next = NULL;
    *last = job;
}

static void finish(struct hw_engine *engine, struct hw_job *job)
{
    struct hw_job **link = &engine->jobs;
    while (*link != job)
        link = &(*link)->next;
    *link = job->next;
    engine->hooks.used(engine->hooks.context, job->slave);
    engine->hooks.done(engine->hooks.context, job);
}

void hw_engine_remove(struct hw_engine *engine, struct hw_poll_slave *slave)
{
    for (struct hw_job *job = engine->jobs, *next; job; job = next) {
        next = job->next;
        if (job->slave == slave) {
            hw_result_fail(job->result, HW_CANCELLED, "slave %d was removed", slave->settings.id);
            finish(engine, job);
        }
    }
    struct hw_poll_slave **link = &engine->slaves;
    while (*link != slave)
        link = &(*link)->next;
    *link = slave->next;
    hw_poll_slave_leave(slave);
}

/* Sends the lane's next read. Returns false if the deadline prevents it. */
static bool read_once(struct hw_engine *engine, struct hw_poll_slave *slave, enum hw_lane lane,
                      usec_t deadline)
{
    struct hw_step step;
    if (!hw_poll_slave_next(slave, lane, hw_engine_moment(engine, now_of(engine)), &step))
        return true;
    const struct hw_reply *reply =
        hw_engine_exchange(engine, slave, &step.read.request, deadline, true);
    enum hw_status status = reply->result.status;
    struct hw_moment when = hw_engine_moment(engine, reply->ended);
    if (status == HW_LINK_DOWN)
        hw_poll_slave_note(slave, reply,
                           when); /* the read is sent again, or its cycle has failed */
    else if (status != HW_CANCELLED && status != HW_EXPIRED)
        hw_poll_slave_hear(slave, &step, reply, when);
    engine->hooks.used(engine->hooks.context, slave);
    return status != HW_EXPIRED;
}

static struct hw_cycle *cycle_of(const struct hw_job *job)
{
    return &job->slave->cycles[HW_LANE_REQUEST];
}

/* A slave that has been failing is the reason to give; otherwise nothing is known to be wrong with
 * the points, so they get no failed reading. */
static void expire_read(struct hw_engine *engine, struct hw_job *job)
{
    hw_result_fail(job->result, HW_EXPIRED, "the deadline came before slave %d could be read",
                   job->slave->settings.id);
    struct hw_cycle *cycle = cycle_of(job);
    if (job->started) {
        if (job->slave->misses > 0 && cycle->setback.status != HW_OK)
            hw_cycle_fail(cycle, &cycle->setback, hw_engine_moment(engine, now_of(engine)));
        if (cycle->batch.remaining == 0)
            *job->result = cycle->failure;
        hw_cycle_cancel(cycle);
    }
    finish(engine, job);
}

static bool check_read(const struct hw_engine *engine, const struct hw_job *job)
{
    hw_result_ok(job->result);
    for (size_t i = 0; i < job->count; i++)
        if (!job->points[i]->readable)
            hw_result_fail(job->result, HW_INVALID, "%s/%s is write-only",
                           job->points[i]->module->name, job->points[i]->name);
    if (hw_line_is_broadcast(&engine->commons.line, job->slave->settings.id))
        hw_result_fail(job->result, HW_INVALID, "slave 0 is a broadcast, and cannot be read");
    return job->result->status == HW_OK;
}

static bool is_first_read_of_its_slave(const struct hw_engine *engine, const struct hw_job *job)
{
    for (const struct hw_job *other = engine->jobs; other != job; other = other->next)
        if (other->slave == job->slave && !other->writes)
            return false;
    return true;
}

/* Returns true if it did something. Otherwise it lowers `wake` to when it next can. */
static bool advance_read(struct hw_engine *engine, struct hw_job *job, usec_t *wake)
{
    usec_t now = now_of(engine);
    if (job->started && !hw_cycle_is_running(cycle_of(job))) {
        *job->result = cycle_of(job)->failure;
        finish(engine, job);
    } else if (now > job->deadline) {
        expire_read(engine, job);
    } else if (!job->started && is_first_read_of_its_slave(engine, job)) {
        job->started = check_read(engine, job);
        if (job->started)
            hw_poll_slave_request(job->slave, job->points, job->count);
        else
            finish(engine, job);
    } else {
        usec_t ready =
            job->started ? hw_poll_slave_ready_at(job->slave, HW_LANE_REQUEST) : USEC_NEVER;
        if (ready > now) {
            *wake = earlier(*wake, ready > job->deadline ? job->deadline + 1 : ready);
            return false;
        }
        if (!read_once(engine, job->slave, HW_LANE_REQUEST, job->deadline))
            expire_read(engine, job);
    }
    return true;
}

static bool advance_jobs(struct hw_engine *engine, usec_t *wake)
{
    for (struct hw_job *job = engine->jobs; job; job = job->next) {
        if (job->writes) {
            hw_engine_write(engine, job);
            finish(engine, job);
            return true;
        }
    }
    for (struct hw_job *job = engine->jobs; job; job = job->next)
        if (advance_read(engine, job, wake))
            return true;
    return false;
}

/* Of the slaves that are ready, the one that has had the least bus time goes next. Light slaves
 * thus keep their periods on an overloaded bus, and heavy ones share the rest equally. */
static bool advance_lane(struct hw_engine *engine, enum hw_lane lane, usec_t *wake)
{
    usec_t now = now_of(engine);
    struct hw_poll_slave *chosen = NULL;
    for (struct hw_poll_slave *slave = engine->slaves; slave; slave = slave->next) {
        usec_t ready = hw_poll_slave_ready_at(slave, lane);
        if (ready > now) {
            *wake = earlier(*wake, ready);
            continue;
        }
        if (slave->served < engine->served)
            slave->served = engine->served; /* idle time earns no credit */
        if (!chosen || slave->served < chosen->served)
            chosen = slave;
    }
    if (!chosen)
        return false;
    if (lane == HW_LANE_POLL)
        engine->served = chosen->served;
    read_once(engine, chosen, lane, USEC_NEVER);
    chosen->served += now_of(engine) - now;
    return true;
}

/* Refreshes are rare, and on a full bus it is dear to ask every slave before every request. */
static bool advance_refreshes(struct hw_engine *engine, usec_t *wake)
{
    if (!engine->commons.refreshing)
        return false;
    const struct hw_poll_slave *slave = engine->slaves;
    while (slave && !hw_poll_slave_owes_refresh(slave))
        slave = slave->next;
    engine->commons.refreshing = slave != NULL;
    return slave && advance_lane(engine, HW_LANE_REFRESH, wake);
}

static void tick_meter(struct hw_engine *engine)
{
    struct hw_meter *meter = &engine->commons.meter;
    if (!hw_meter_tick(meter, now_of(engine)))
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
    usec_t start = now_of(engine);
    engine->hooks.idle(engine->hooks.context, true);
    hw_link_idle(engine->commons.link, until);
    engine->hooks.idle(engine->hooks.context, false);
    engine->commons.meter.idle += now_of(engine) - start;
}

void hw_engine_step(struct hw_engine *engine, usec_t until)
{
    tick_meter(engine);
    usec_t wake = earlier(until, hw_meter_next_tick(&engine->commons.meter));
    if (advance_jobs(engine, &wake))
        return;
    if (!hw_link_is_open(engine->commons.link)) {
        usec_t start = now_of(engine);
        if (start >= engine->reopen_at) {
            struct hw_result result;
            open_link(engine, &result);
            engine->commons.meter.idle += now_of(engine) - start;
            return;
        }
        wake = earlier(wake, engine->reopen_at);
    }
    if (engine->link_up &&
        (advance_refreshes(engine, &wake) || advance_lane(engine, HW_LANE_POLL, &wake)))
        return;
    idle(engine, wake);
}
