#include "ipe/ae/upkeep.h"

#include "ipe/ae/mirror.h"
#include "ipe/ae/prune.h"
#include "ipe/ae/registration.h"
#include "ipe/ae/verify.h"
#include "ipe/modbus/polling.h"

/* The audit goes round all mirrors, one at a time, for losses that no subscription told of. */
#define AUDIT_ROUND (60 * USEC_PER_SEC)
#define SHORTEST_AUDIT_INTERVAL USEC_PER_SEC
#define LONGEST_AUDIT_INTERVAL (5 * USEC_PER_SEC)
/* Or it would keep step with the polls, and hold up a reading every time. */
#define AUDIT_SLIP (37 * USEC_PER_MS)

#define PRUNE_RETRY (5 * USEC_PER_SEC)
#define REFUSED_PRUNE_RETRY (3600 * USEC_PER_SEC)
#define READINESS_POLL (50 * USEC_PER_MS)

struct job {
    struct mirror *mirror;
    bool is_verification;
    usec_t due;
};

static void consider(struct job *first, struct job job)
{
    if (job.due < first->due)
        *first = job;
}

/* Of equals the first, which keeps parents before their children. */
static struct job first_job(struct gateway *gateway)
{
    struct job first = {.due = USEC_NEVER};
    for (struct device *device = gateway->devices; device && first.due > 0; device = device->next) {
        for (size_t i = 0; !device->removed && i < device->mirror_count; i++) {
            struct mirror *mirror = &device->mirrors[i];
            consider(&first, (struct job){mirror, false, mirror->check_at});
            if (mirror->role == MIRROR_MODULE)
                consider(&first, (struct job){mirror, true, mirror->module->verify_at});
        }
    }
    return first;
}

static bool has_mirror(const struct device *device, enum mirror_state state)
{
    for (size_t i = 0; i < device->mirror_count; i++) {
        if (device->mirrors[i].state == state)
            return true;
    }
    return false;
}

static bool do_job(struct uplink *uplink, const struct job *job)
{
    struct device *device = device_ref(job->mirror->device);
    bool done = job->is_verification ? verify_module(uplink, job->mirror->module)
                                     : mirror_check(uplink, job->mirror);
    if (!has_mirror(device, MIRROR_UNCHECKED))
        polling_start(device);
    device_unref(device);
    return done;
}

static bool audit(struct uplink *uplink, usec_t now)
{
    struct gateway *gateway = uplink->gateway;
    size_t position = uplink->audit_position;
    size_t count = 0;
    for (struct device *device = gateway->devices; device; device = device->next) {
        if (position >= count && position < count + device->mirror_count)
            device_check_mirror(&device->mirrors[position - count], now);
        count += device->mirror_count;
    }
    usec_t interval = AUDIT_ROUND / (usec_t)(count + 1);
    if (interval < SHORTEST_AUDIT_INTERVAL)
        interval = SHORTEST_AUDIT_INTERVAL;
    if (interval > LONGEST_AUDIT_INTERVAL)
        interval = LONGEST_AUDIT_INTERVAL;
    uplink->audit_at = now + interval + AUDIT_SLIP;
    uplink->audit_position = position < count ? position + 1 : 0;
    if (position < count || registration_audit(uplink))
        return true;
    gateway->must_register = true;
    return false;
}

/* A module that cannot be created for want of a value need not be waited for. */
static bool awaits_reading(const struct module *module)
{
    bool hopeless = module->device->state == SLAVE_OFFLINE || module->withheld ||
                    (module->heard && !module->published_at);
    return module->mirror->state == MIRROR_ABSENT && !hopeless;
}

static bool is_in_place(const struct device *device)
{
    for (size_t i = 0; i < device->profile->module_count; i++) {
        if (awaits_reading(&device->modules[i]))
            return false;
    }
    return !has_mirror(device, MIRROR_UNCHECKED) && !has_mirror(device, MIRROR_REFUSED);
}

static void note_readiness(struct gateway *gateway)
{
    size_t count = 0;
    for (const struct device *device = gateway->devices; device; device = device->next, count++) {
        if (!is_in_place(device))
            return;
    }
    gateway->ready = true;
    log_info("ready: %zu device%s under %s/%s", count, count == 1 ? "" : "s",
             gateway->first_config->cse.url, gateway->first_config->ae_name);
}

/* Nothing waits for a prune that failed. On a large CSE a discovery can outlast the time-out, and
 * goes on loading the CSE after it. */
static void prune(struct uplink *uplink, usec_t now)
{
    struct gateway *gateway = uplink->gateway;
    gateway->prune_at = USEC_NEVER;
    if (prune_run(uplink))
        return;
    bool was_cut_off = uplink->failure.status == M2M_NO_ANSWER &&
                       clock_monotonic() - now < gateway->first_config->cse.timeout;
    if (gateway->prune_at == USEC_NEVER)
        gateway->prune_at = now + (was_cut_off ? PRUNE_RETRY : REFUSED_PRUNE_RETRY);
    if (!was_cut_off)
        log_warning("resources that are no longer configured may be left on the CSE: %s",
                    uplink->failure.text);
}

bool upkeep_step(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    usec_t now = clock_monotonic();
    if (gateway->next_check_at <= now) {
        struct job job = first_job(gateway);
        gateway->next_check_at = job.due;
        if (job.mirror && job.due <= now)
            return do_job(uplink, &job);
    }
    if (gateway->prune_at <= now) {
        prune(uplink, now);
        return true;
    }
    if (!gateway->ready && !gateway->must_register)
        note_readiness(gateway);
    if (uplink->renew_at <= now)
        gateway->must_register = true;
    else if (uplink->audit_at <= now)
        return audit(uplink, now);
    return true;
}

usec_t upkeep_next_due(const struct uplink *uplink)
{
    const struct gateway *gateway = uplink->gateway;
    usec_t due = gateway->ready ? uplink->audit_at : clock_monotonic() + READINESS_POLL;
    if (uplink->renew_at < due)
        due = uplink->renew_at;
    if (gateway->next_check_at < due)
        due = gateway->next_check_at;
    if (gateway->prune_at < due)
        due = gateway->prune_at;
    return gateway->must_register ? 0 : due;
}

bool upkeep_has_refusal(const struct gateway *gateway)
{
    for (const struct device *device = gateway->devices; device; device = device->next) {
        if (has_mirror(device, MIRROR_REFUSED))
            return true;
    }
    return false;
}
