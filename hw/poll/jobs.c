/* The writes and reads that somebody waits for: their order, and what they can share. */
#include "hw/poll/engine.h"

#include <string.h>

/* When callers keep retrying a slave that is offline, one request in so many timeouts is tried,
 * and those in between fail at once. A request counts as a retry if the last one failed within
 * TIMEOUTS_WITHIN_A_RETRY. */
#define TIMEOUTS_BETWEEN_TRIES 3
#define TIMEOUTS_WITHIN_A_RETRY 10

static struct hw_cycle *cycle_of(const struct hw_job *job)
{
    return &job->slave->cycles[HW_PRIORITY_REQUEST];
}

void hw_engine_submit(struct hw_engine *engine, struct hw_job *job)
{
    struct hw_job **last = &engine->jobs;
    while (*last)
        last = &(*last)->next;
    job->started = false;
    job->first_reply = 0;
    job->losses_before = job->slave->losses;
    job->next = NULL;
    *last = job;
}

static void finish(struct hw_engine *engine, struct hw_job *job)
{
    struct hw_job **link = &engine->jobs;
    while (*link != job)
        link = &(*link)->next;
    *link = job->next;
    hw_engine_used(engine, job->slave);
    engine->hooks.done(engine->hooks.context, job);
}

void hw_engine_cancel_jobs(struct hw_engine *engine, const struct hw_poll_slave *slave)
{
    for (struct hw_job *job = engine->jobs, *next; job; job = next) {
        next = job->next;
        if (job->slave == slave) {
            hw_result_fail(job->result, HW_CANCELLED, "slave %d was removed", slave->settings.id);
            finish(engine, job);
        }
    }
}

/* Ends a job that has had its turn on the line. */
static void finish_tried(struct hw_engine *engine, struct hw_job *job)
{
    struct hw_poll_slave *slave = job->slave;
    if (slave->presence == HW_OFFLINE && hw_result_is_silence(job->result)) {
        usec_t now = hw_engine_now(engine);
        if (now < slave->retried_until && engine->shared.online_count > 0)
            slave->fails_unsent_until = now + TIMEOUTS_BETWEEN_TRIES * slave->settings.timeout;
        slave->retried_until = now + TIMEOUTS_WITHIN_A_RETRY * slave->settings.timeout;
    }
    finish(engine, job);
}

static bool asks_the_same(const struct hw_job *a, const struct hw_job *b)
{
    return a->slave == b->slave && !b->writes && !b->request && a->count == b->count &&
           memcmp((const void *)a->points, (const void *)b->points,
                  a->count * sizeof(struct sdt_point *)) == 0;
}

/* An equal read is served too if it came before the first reply, as no value is then older. */
static void finish_read(struct hw_engine *engine, struct hw_job *job)
{
    *job->result = cycle_of(job)->failure;
    for (struct hw_job *other = job->next, *next; other; other = next) {
        next = other->next;
        if (asks_the_same(job, other) && other->arrived < job->first_reply) {
            *other->result = *job->result;
            finish(engine, other);
        }
    }
    finish_tried(engine, job);
}

/* A slave that has been failing is the reason to give; otherwise nothing is known to be wrong with
 * the points, so they get no failed reading. */
static void expire_read(struct hw_engine *engine, struct hw_job *job)
{
    hw_result_fail(job->result, HW_EXPIRED, "the deadline came before slave %d could be read",
                   job->slave->settings.id);
    struct hw_cycle *cycle = cycle_of(job);
    if (job->started) {
        if (job->slave->misses > 0 && cycle->last_error.status != HW_OK)
            hw_cycle_fail(cycle, &cycle->last_error,
                          hw_engine_moment(engine, hw_engine_now(engine)));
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
    if (hw_line_is_broadcast(&engine->shared.line, job->slave->settings.id))
        hw_result_fail(job->result, HW_INVALID, "slave 0 is a broadcast, and cannot be read");
    return job->result->status == HW_OK;
}

/* A slave gets its writes in their order, and likewise its reads. */
static bool is_first_of_its_kind(const struct hw_engine *engine, const struct hw_job *job)
{
    for (const struct hw_job *other = engine->jobs; other != job; other = other->next)
        if (other->slave == job->slave && !other->request && !other->writes == !job->writes)
            return false;
    return true;
}

/* Whether another request has just shown that the slave is still offline. */
static bool is_pointless(const struct hw_job *job, usec_t now)
{
    const struct hw_poll_slave *slave = job->slave;
    return slave->presence == HW_OFFLINE &&
           (slave->losses != job->losses_before || now < slave->fails_unsent_until);
}

static void fail_unsent(struct hw_engine *engine, struct hw_job *job)
{
    const struct hw_result *loss = &job->slave->last_loss;
    hw_result_fail(job->result, loss->status, "the %s was not sent, as slave %d is offline: %s",
                   job->writes ? "write" : "read", job->slave->settings.id, loss->message);
    job->result->exception = loss->exception;
    if (job->started && hw_cycle_is_running(cycle_of(job)))
        hw_cycle_fail(cycle_of(job), job->result, hw_engine_moment(engine, hw_engine_now(engine)));
    finish(engine, job);
}

static void start_read(struct hw_engine *engine, struct hw_job *job)
{
    job->started = check_read(engine, job);
    if (job->started)
        hw_poll_slave_request(job->slave, job->points, job->count);
    else
        finish(engine, job);
}

static void expire_write(struct hw_engine *engine, struct hw_job *job)
{
    hw_result_fail(job->result, HW_EXPIRED,
                   "the deadline came before the write could be sent to slave %d",
                   job->slave->settings.id);
    finish(engine, job);
}

static bool settle(struct hw_engine *engine, struct hw_job *job, usec_t now)
{
    bool unsent = job->writes || (job->started && job->first_reply == 0);
    if (unsent && is_pointless(job, now))
        fail_unsent(engine, job);
    else if (job->started && !hw_cycle_is_running(cycle_of(job)))
        finish_read(engine, job);
    else if (now > job->deadline)
        (job->writes ? expire_write : expire_read)(engine, job);
    else if (!job->writes && !job->request && !job->started && is_first_of_its_kind(engine, job))
        start_read(engine, job);
    else
        return false;
    return true;
}

bool hw_engine_settle_jobs(struct hw_engine *engine, usec_t *wake)
{
    for (struct hw_job *job = engine->jobs; job; job = job->next) {
        if (settle(engine, job, hw_engine_now(engine)))
            return true;
        if (job->deadline < *wake)
            *wake = job->deadline + 1;
    }
    return false;
}

static usec_t ready_at(const struct hw_engine *engine, const struct hw_job *job)
{
    if (job->request)
        return hw_link_ready_at(engine->shared.link, job->slave->settings.id);
    if (job->writes)
        return is_first_of_its_kind(engine, job) ? hw_engine_write_ready_at(engine, job)
                                                 : USEC_NEVER;
    return job->started ? hw_poll_slave_ready_at(job->slave, HW_PRIORITY_REQUEST) : USEC_NEVER;
}

struct hw_job *hw_engine_next_job(const struct hw_engine *engine, bool writes_first, usec_t *wake)
{
    struct hw_job *first_read = NULL;
    for (struct hw_job *job = engine->jobs; job; job = job->next) {
        usec_t ready = ready_at(engine, job);
        if (ready > hw_engine_now(engine))
            *wake = ready < *wake ? ready : *wake;
        else if (job->writes || !writes_first)
            return job;
        else if (!first_read)
            first_read = job;
    }
    return first_read;
}

static bool may_have_been_carried_out(const struct hw_result *result)
{
    if (result->status == HW_OK || result->frames_acknowledged > 0)
        return true;
    return hw_result_is_silence(result) || result->status == HW_BAD_FRAME ||
           result->exception == MODBUS_EXCEPTION_ACKNOWLEDGE;
}

static void run_write(struct hw_engine *engine, struct hw_job *job)
{
    struct hw_read_back *read_back = &job->slave->read_back;
    if (!hw_read_back_reserve(read_back, job->count)) {
        hw_result_fail(job->result, HW_INVALID, "the write was not sent: out of memory");
        return;
    }
    hw_engine_write(engine, job);
    for (size_t i = 0; i < job->count && may_have_been_carried_out(job->result); i++)
        hw_read_back_expect(read_back, &job->writes[i], job->result->status == HW_OK,
                            hw_engine_now(engine));
}

static void run_request(struct hw_engine *engine, struct hw_job *job)
{
    const struct hw_reply *reply =
        hw_engine_exchange(engine, job->slave, job->request, job->deadline, false);
    hw_poll_slave_note(job->slave, reply, hw_engine_moment(engine, reply->ended));
    *job->result = reply->result;
    if (reply->result.status == HW_OK)
        memcpy(job->words, reply->words, job->request->count * sizeof *job->words);
    finish(engine, job);
}

void hw_engine_run_job(struct hw_engine *engine, struct hw_job *job)
{
    if (job->request) {
        run_request(engine, job);
        return;
    }
    if (job->writes) {
        run_write(engine, job);
        finish_tried(engine, job);
        return;
    }
    const struct hw_reply *reply =
        hw_engine_read(engine, job->slave, HW_PRIORITY_REQUEST, job->deadline);
    if (reply && reply->result.status == HW_EXPIRED)
        expire_read(engine, job);
    else if (reply && reply->result.status != HW_CANCELLED && job->first_reply == 0)
        job->first_reply = reply->ended;
}
