#include "ipe/ae/registration.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/loss.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/probe.h"
#include "ipe/ae/resource.h"
#include "ipe/ae/subscription.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_RENEWAL_INTERVAL (86400 * USEC_PER_SEC)
#define SHORTEST_RENEWAL_INTERVAL USEC_PER_SEC
#define STRIKES_ALLOWED 3

static bool print_point_of_access(struct buf *out, struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    struct buf address = {0};
    gateway_unlock(gateway);
    bool reachable = blocking_point_of_access(&address);
    gateway_lock(gateway);
    const char *text = buf_text(&address);
    resource_print_list(out, "poa", &text, 1);
    buf_free(&address);
    return reachable || resource_fail(uplink, M2M_NO_ANSWER,
                                      "notifications cannot be received yet; check the network, "
                                      "and the broker if there is one");
}

static cJSON *update_ae(struct uplink *uplink, const char *point_of_access)
{
    char *members = memory_format("%s,\"rr\":true," RESOURCE_FAR_EXPIRY, point_of_access);
    cJSON *ae =
        resource_update_and_get(uplink, uplink->gateway->first_config->ae_name, "m2m:ae", members);
    free(members);
    return ae;
}

static cJSON *create_ae(struct uplink *uplink, const char *point_of_access)
{
    char *members = memory_format("\"api\":\"Nmodbus-ipe\",\"rr\":true,\"srv\":[\"3\",\"4\"],%s",
                                  point_of_access);
    cJSON *ae = resource_create(uplink, uplink->gateway->first_config->ae_name, M2M_TY_AE, "m2m:ae",
                                members);
    free(members);
    return ae;
}

/* Under a new AE, nothing that is missing can be in the middle of a deletion. */
static void forget_resources(struct uplink *uplink)
{
    for (size_t i = 0; i < POLICY_COUNT; i++)
        memory_set_text(&uplink->policy_ids[i], NULL);
    memory_set_text(&uplink->gateway->watch_id, NULL);
    uplink->gateway->prune_at = USEC_NEVER;
    for (struct device *device = uplink->gateway->devices; device; device = device->next) {
        loss_forget(device->mirrors);
        memory_set_text(&device->write_policy_id, NULL);
        memory_set_text(&device->node_id, NULL);
    }
}

/* See ipe/modbus/claim.h. */
static bool is_ae_taken(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    if (gateway->dialect->is_lax)
        return false;
    if (gateway->claim == CLAIM_NONE)
        gateway->claim = CLAIM_CALLING;
    char *content =
        memory_format("{\"m2m:sgn\":{\"vrq\":true,\"sur\":\"%s\"}}", gateway->roll_call);
    bool is_taken = !resource_notify_ae(uplink, content) && uplink->failure.status == M2M_CONFLICT;
    free(content);
    if (!is_taken)
        return false;
    gateway->claim = CLAIM_NONE;
    resource_fail(
        uplink, M2M_CONFLICT,
        "another gateway is running as %s on this CSE; stop it, or give each its own ae.name",
        gateway->first_config->cse.ae_id);
    return true;
}

/* CSEs differ in how they say that an AE is there already, so any refusal leads to the update. */
static cJSON *create_or_update_ae(struct uplink *uplink, const char *point_of_access)
{
    cJSON *ae = create_ae(uplink, point_of_access);
    if (ae)
        forget_resources(uplink);
    if (ae || uplink->failure.status == M2M_NO_ANSWER)
        return ae;
    struct failure refusal = uplink->failure;
    if (is_ae_taken(uplink))
        return NULL;
    ae = update_ae(uplink, point_of_access);
    if (ae || !(resource_was_absent(uplink) || uplink->failure.status == M2M_NO_PRIVILEGE))
        return ae;

    uplink->failure = refusal;
    if (refusal.status == M2M_NOT_FOUND)
        resource_advise(uplink, "check that cse.url ends in the name of its CSEBase");
    else
        resource_advise(uplink, "give the gateway an ae.name and ae.id that the CSE allows and "
                                "that no other AE has");
    return NULL;
}

static void learn_lifetime(struct uplink *uplink, const cJSON *ae)
{
    const char *modified_text = json_string(ae, "lt");
    const char *expiry_text = json_string(ae, "et");
    usec_t now = clock_monotonic();
    usec_t modified;
    usec_t expiry;
    usec_t interval = LONGEST_RENEWAL_INTERVAL;
    if (modified_text && m2m_timestamp_parse(modified_text, &modified) && expiry_text &&
        m2m_timestamp_parse(expiry_text, &expiry))
        uplink->lifetime = expiry - modified;
    if (uplink->lifetime > 0 && uplink->lifetime / 3 < interval)
        interval = uplink->lifetime / 3;
    uplink->renew_at =
        now + (interval > SHORTEST_RENEWAL_INTERVAL ? interval : SHORTEST_RENEWAL_INTERVAL);
}

static bool has_our_id(struct uplink *uplink, const cJSON *ae)
{
    const char *wanted = uplink->gateway->first_config->cse.ae_id;
    const char *given = json_string(ae, "aei");
    if (!given || strcmp(basename(given), wanted) == 0)
        return true;
    return resource_fail(uplink, M2M_CONFLICT,
                         "the CSE knows this AE as %.128s, not %s; set ae.id to that", given,
                         wanted);
}

/* Not every CSE tells its ID, and only blocking updates, which name their originator, need it. */
static bool learn_cse_id(struct uplink *uplink)
{
    struct m2m_response response;
    gateway_unlock(uplink->gateway);
    bool learned = m2m_succeeded(blocking_send(NULL, &response));
    m2m_response_free(&response);
    gateway_lock(uplink->gateway);
    return learned || uplink->gateway->blocking != BLOCKING_WORKS ||
           resource_fail(uplink, M2M_NO_ANSWER, "%s", response.message);
}

bool registration_audit(struct uplink *uplink)
{
    const struct subscription watch = {
        .name = SUBSCRIPTION_WATCH,
        /* The probe is a container, and its deletion must not start another. */
        .criteria = uplink->gateway->dialect->exchange ? "{\"net\":[2,4]}"
                                                       : "{\"net\":[2,4],\"chty\":[1,28]}",
        .id = &uplink->gateway->watch_id,
    };
    return policy_ensure_shared(uplink) && subscription_try(uplink, &watch);
}

/* Mobius4 cannot give a policy to a resource that has none, but keeps such a one to its creator. */
static bool protect_ae(struct uplink *uplink, const cJSON *ae)
{
    const struct gateway *gateway = uplink->gateway;
    if (policy_assign(uplink, gateway->first_config->ae_name, ae, POLICY_NOTIFY, NULL))
        return true;
    if (!gateway->dialect->is_lax || uplink->failure.status == M2M_NO_ANSWER)
        return false;
    if (!uplink->ae_policy_refused)
        log_warning("the CSE would not give the AE a policy (%d), so its default applies; see that "
                    "nobody else can retrieve the AE, whose poa holds the listener's secret",
                    uplink->failure.status);
    uplink->ae_policy_refused = true;
    return true;
}

static void check_everything(struct gateway *gateway)
{
    for (struct device *device = gateway->devices; device; device = device->next) {
        for (size_t i = 0; i < device->mirror_count; i++) {
            if (device->mirrors[i].state == MIRROR_READY)
                device->mirrors[i].state = MIRROR_UNCHECKED;
        }
        device_check_mirrors(device);
    }
}

bool registration_run(struct uplink *uplink)
{
    struct buf point_of_access = {0};
    cJSON *ae = NULL;
    if (print_point_of_access(&point_of_access, uplink))
        ae = create_or_update_ae(uplink, buf_text(&point_of_access));
    buf_free(&point_of_access);
    if (ae)
        uplink->gateway->claim = CLAIM_HELD;
    else if (uplink->gateway->claim == CLAIM_CALLING)
        uplink->gateway->claim = CLAIM_NONE;
    gateway_announce(uplink->gateway);
    if (!ae)
        return false;

    learn_lifetime(uplink, ae);
    bool registered = has_our_id(uplink, ae) && registration_audit(uplink) &&
                      protect_ae(uplink, ae) &&
                      (uplink->gateway->dialect->exchange || probe_blocking_update(uplink)) &&
                      learn_cse_id(uplink);
    cJSON_Delete(ae);
    if (registered) {
        uplink->nodes_refused = false;
        check_everything(uplink->gateway);
    }
    return registered;
}

/* An update that a CSE in good health cannot refuse. */
static bool cse_is_well(struct uplink *uplink)
{
    struct failure failure = uplink->failure;
    bool well =
        resource_update(uplink, uplink->gateway->first_config->ae_name, "m2m:ae", "\"rr\":true");
    uplink->failure = failure;
    return well;
}

bool registration_blames_request(struct uplink *uplink, int *strikes)
{
    int status = uplink->failure.status;
    if (status == M2M_NO_ANSWER || status == M2M_TIMEOUT)
        return false;
    bool cannot_reach_us = status == M2M_REMOTE_UNREACHABLE || status == M2M_TARGET_UNREACHABLE;
    if (cannot_reach_us || !cse_is_well(uplink))
        *strikes = 0;
    else if (m2m_content_was_refused(status) || *strikes == STRIKES_ALLOWED - 1)
        return true;
    else
        ++*strikes;
    uplink->gateway->must_register = true;
    return false;
}
