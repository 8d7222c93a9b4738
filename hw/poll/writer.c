/* Carries out a write job from its first frame to its last, with no other frame in between. */
#include "hw/poll/engine.h"

#include "sdt/codec.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define READ_ATTEMPTS 2
#define RESERVED_ADDRESS 251 /* the first to try of those that the standard gives to no slave */

static const struct hw_reply *exchange(struct hw_engine *engine, const struct hw_job *job,
                                       const struct hw_request *request)
{
    const struct hw_reply *reply =
        hw_engine_exchange(engine, job->slave, request, job->deadline, false);
    hw_poll_slave_note(job->slave, reply, hw_engine_moment(engine, reply->ended));
    return reply;
}

static bool fail(const struct hw_job *job, const struct hw_reply *reply, const char *preface)
{
    hw_result_fail(job->result, reply->result.status, "%s%s", preface, reply->result.message);
    job->result->exception = reply->result.exception;
    return false;
}

/* Whether something else could pass for the request's answer: a late reply, or its own echo. */
static bool is_in_doubt(const struct hw_engine *engine, const struct hw_job *job,
                        const struct hw_request *request)
{
    const struct hw_link *link = engine->shared.link;
    return hw_link_in_doubt(link, job->slave->settings.id, request) ||
           hw_link_echo_in_doubt(link, request);
}

static int unused_address(const struct hw_engine *engine)
{
    bool used[UINT8_MAX + 1] = {false};
    for (const struct hw_poll_slave *slave = engine->slaves; slave; slave = slave->next)
        used[(uint8_t)slave->settings.id] = true;
    int id = RESERVED_ADDRESS;
    while (id > 1 && used[id])
        id--;
    return id;
}

/* A slave with no readable point is never read, so its line is tried on an address that nobody
 * has. The link itself waits out such a slave's late acknowledgement. */
static bool rule_out_echo(struct hw_engine *engine, const struct hw_job *job,
                          const struct hw_request *request)
{
    static const struct hw_request read = {MODBUS_FC_READ_HOLDING_REGISTERS, 0, 1, NULL};
    struct hw_link *link = engine->shared.link;
    struct hw_slave_settings nobody = job->slave->settings;
    if (hw_line_is_broadcast(&engine->shared.line, nobody.id) ||
        !hw_link_echo_in_doubt(link, request))
        return true;
    nobody.id = unused_address(engine);
    hw_link_transact(link, &nobody, &read, job->deadline, &engine->reply);
    return engine->reply.result.status == HW_OK || !hw_link_echo_in_doubt(link, request) ||
           fail(job, &engine->reply, "the write was not sent: ");
}

/* A read goes first if there is a doubt, and its answer settles it. */
static bool clear_doubt(struct hw_engine *engine, const struct hw_job *job,
                        const struct hw_request *request)
{
    for (int attempt = 1; is_in_doubt(engine, job, request); attempt++) {
        struct hw_read probe;
        if (!hw_poll_slave_probe(job->slave, &probe))
            return rule_out_echo(engine, job, request);
        const struct hw_reply *reply =
            hw_engine_exchange(engine, job->slave, &probe.request, job->deadline, false);
        hw_poll_slave_hear_probe(job->slave, &probe, reply, hw_engine_moment(engine, reply->ended));
        enum hw_status status = reply->result.status;
        if (status == HW_OK || status == HW_EXCEPTION || !is_in_doubt(engine, job, request))
            return true;
        if (status == HW_BAD_FRAME && !hw_request_is_write(request))
            return true; /* the link never trusts a doubtful answer to a read */
        if (status != HW_BAD_FRAME || attempt == READ_ATTEMPTS)
            return fail(job, reply, "the write was not sent: ");
    }
    return true;
}

static const struct hw_reply *read_once(struct hw_engine *engine, const struct hw_job *job,
                                        const struct hw_request *request)
{
    if (!clear_doubt(engine, job, request))
        return NULL;
    const struct hw_reply *reply = exchange(engine, job, request);
    for (int i = 1; i < READ_ATTEMPTS && reply->result.status == HW_BAD_FRAME; i++)
        reply = exchange(engine, job, request);
    if (reply->result.status == HW_OK)
        return reply;
    fail(job, reply, "the write was not sent, as it needs a fresh read: ");
    return NULL;
}

/* Reads what a write needs into `words`: as part of a read that the slave has answered if it may
 * take no other, and in pieces if it is more than the slave gives at once. */
static bool read_fresh(struct hw_engine *engine, const struct hw_job *job,
                       const struct hw_request *wanted, uint16_t *words)
{
    const struct hw_map *map = &job->slave->map;
    unsigned limit = hw_map_limit(map, hw_request_table(wanted));
    if (map->profile->rules.even_alignment && !hw_request_is_bits(wanted) && limit > 1)
        limit -= limit % 2;
    for (unsigned done = 0; done < wanted->count; done += limit) {
        unsigned count = wanted->count - done < limit ? wanted->count - done : limit;
        struct hw_request piece = {wanted->function, (uint16_t)(wanted->address + done),
                                   (uint16_t)count, NULL};
        struct hw_read read = {.request = piece};
        hw_answered_whole_of(&job->slave->answered, &piece, HW_ANSWERED, &read);
        const struct hw_reply *reply = read_once(engine, job, &read.request);
        if (!reply)
            return false;
        memcpy(words + done, reply->words + (piece.address - read.request.address),
               count * sizeof *words);
    }
    return true;
}

static bool complete_from_slave(struct hw_engine *engine, const struct hw_job *job,
                                struct hw_planned_write *write)
{
    uint16_t words[MODBUS_MAX_READ_BITS];
    if (!read_fresh(engine, job, &write->fresh, words))
        return false;
    hw_planned_write_merge(write, words);
    return true;
}

/* Exception 05 says that the slave has taken the request on. */
static bool was_turned_down(const struct hw_result *result)
{
    return result->status == HW_EXCEPTION && !hw_result_is_silence(result) &&
           result->exception != MODBUS_EXCEPTION_ACKNOWLEDGE;
}

/* The rule that avoids a function which the slave lacks, or NULL if no rule would. */
static const char *rule_avoiding(const struct sdt_rules *rules, const struct hw_request *request)
{
    switch (request->function) {
    case MODBUS_FC_WRITE_SINGLE_COIL:
        if (rules->write_function == SDT_WRITE_FC06_ONLY)
            return "\"writeFunction\": \"FC06+FC15\"";
        return rules->write_function == SDT_WRITE_FC16_ONLY ? "\"writeFunction\": \"FC15+FC16\""
                                                            : "\"writeFunction\": \"FC15\"";
    case MODBUS_FC_WRITE_SINGLE_REGISTER:
        return rules->fc15_only ? "\"writeFunction\": \"FC15+FC16\""
                                : "\"writeFunction\": \"FC16\"";
    case MODBUS_FC_WRITE_MULTIPLE_REGISTERS:
        return rules->fc15_only ? "\"writeFunction\": \"FC06+FC15\""
                                : "\"writeFunction\": \"FC06\"";
    default:
        return rules->fc15_only ? NULL : "\"oneValuePerWrite\": true";
    }
}

static void add_remedy(const struct hw_job *job, const struct hw_request *request)
{
    const char *rule = rule_avoiding(&job->slave->map.profile->rules, request);
    char *message = job->result->message;
    size_t length = strlen(message);
    if (rule && job->result->exception == MODBUS_EXCEPTION_ILLEGAL_FUNCTION)
        (void)snprintf(message + length, HW_MESSAGE_SIZE - length,
                       "; if it lacks FC%02u, put %s in its profile's rules", request->function,
                       rule);
}

static bool write_frame(struct hw_engine *engine, const struct hw_job *job,
                        struct hw_planned_write *write)
{
    if (write->fresh.count > 0 && !complete_from_slave(engine, job, write))
        return false;
    if (!clear_doubt(engine, job, &write->request))
        return false;
    const struct hw_reply *reply = exchange(engine, job, &write->request);
    bool unknown = reply->sent && !was_turned_down(&reply->result);
    if (reply->result.status == HW_OK)
        return true;
    fail(job, reply, unknown ? "the write may or may not have been carried out: " : "");
    add_remedy(job, &write->request);
    return false;
}

static bool read_input(struct hw_engine *engine, const struct hw_job *job,
                       const struct sdt_point *input, uint16_t *words)
{
    uint16_t fresh[MODBUS_MAX_READ_REGISTERS];

    for (unsigned done = 0, count = input->addresses ? 1 : input->length; done < input->length;
         done += count) {
        unsigned address = sdt_point_address(input, done);
        unsigned padding = job->slave->map.profile->rules.even_alignment;
        unsigned first = address & ~padding;
        struct hw_request read = {hw_read_function(input->table), (uint16_t)first,
                                  (uint16_t)(((address + count - 1) | padding) - first + 1), NULL};
        if (!read_fresh(engine, job, &read, fresh))
            return false;
        memcpy(words + done, fresh + (address - first), count * sizeof *words);
    }
    return true;
}

/* Reads the inputs of the write's point: checks the expected ones, and encodes by the exponent. */
static bool apply_inputs(struct hw_engine *engine, const struct hw_job *job, struct hw_write *write)
{
    const struct sdt_point *point = write->point;
    uint16_t words[SDT_MAX_WORDS];
    uint16_t *next = words + point->length;
    char reason[SDT_REASON_SIZE];

    for (size_t i = 0; i < point->input_count; next += point->inputs[i++]->length)
        if (!read_input(engine, job, point->inputs[i], next))
            return false;
    const struct sdt_point *unexpected = sdt_unexpected_input(point, words);
    if (unexpected)
        (void)snprintf(reason, sizeof reason,
                       "%s is not %s, so the slave is not as its profile says; check the device",
                       unexpected->name, unexpected->expected);
    else if (!point->exponent ||
             sdt_encode_with_exponent(point, words + point->length, write->words, reason))
        return true;
    hw_result_fail(job->result, HW_INVALID, "%s/%s: %s", point->module->name, point->name, reason);
    return false;
}

/* Plans the job again, with the words that the slave's present exponents give. */
static bool plan_with_inputs(struct hw_engine *engine, const struct hw_job *job,
                             const struct hw_plan_input *input, struct hw_write_plan *plan)
{
    struct hw_write *writes = calloc(job->count, sizeof *writes);
    bool ok = writes != NULL;

    hw_write_plan_free(plan);
    if (!ok)
        hw_result_fail(job->result, HW_INVALID, "out of memory");
    for (size_t i = 0; ok && i < job->count; i++) {
        writes[i] = job->writes[i];
        ok = apply_inputs(engine, job, &writes[i]);
    }
    ok = ok && hw_plan_writes(input, writes, job->count, plan, job->result);
    free(writes);
    return ok;
}

static bool needs_inputs(const struct hw_job *job)
{
    for (size_t i = 0; i < job->count; i++)
        if (job->writes[i].point->input_count > 0)
            return true;
    return false;
}

usec_t hw_engine_write_ready_at(const struct hw_engine *engine, const struct hw_job *job)
{
    const struct hw_link *link = engine->shared.link;
    const struct hw_poll_slave *slave = job->slave;
    usec_t reads_ready = hw_link_ready_at(link, slave->settings.id);
    struct hw_plan_input input = {&engine->shared.line, &slave->settings, slave->map.profile, NULL};
    struct hw_write_plan plan;
    struct hw_result refusal;
    if (reads_ready == 0 || !hw_plan_writes(&input, job->writes, job->count, &plan, &refusal))
        return 0;
    usec_t ready = 0;
    for (const struct hw_planned_write *write = plan.writes; write < plan.writes + plan.count;
         write++) {
        usec_t at = 0;
        if (slave->map.count == 0)
            at = hw_link_write_ready_at(link, slave->settings.id, &write->request);
        else if (write->fresh.count > 0 || needs_inputs(job) ||
                 is_in_doubt(engine, job, &write->request))
            at = reads_ready;
        ready = at > ready ? at : ready;
    }
    hw_write_plan_free(&plan);
    return ready > job->deadline ? 0 : ready; /* it need not wait only to fail */
}

void hw_engine_write(struct hw_engine *engine, const struct hw_job *job)
{
    struct hw_poll_slave *slave = job->slave;
    struct hw_plan_input input = {&engine->shared.line, &slave->settings, slave->map.profile, NULL};
    struct hw_write_plan plan;
    if (!hw_plan_writes(&input, job->writes, job->count, &plan, job->result))
        return;
    if (needs_inputs(job) && !plan_with_inputs(engine, job, &input, &plan))
        return;
    hw_poll_slave_flush(slave);
    size_t done = 0;
    while (done < plan.count && write_frame(engine, job, &plan.writes[done]))
        done++;
    job->result->frames_acknowledged = done;
    hw_write_plan_free(&plan);
}
