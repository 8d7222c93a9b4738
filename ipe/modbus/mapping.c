#include "ipe/modbus/mapping.h"

#include "base/log.h"
#include "base/memory.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"
#include "sdt/flex.h"
#include "sdt/profile.h"

#include <stdlib.h>
#include <string.h>

/* How long, and how often, we look for a change that we accepted before we take it that the CSE
 * did not. */
#define COMMIT_TIMEOUT (3 * USEC_PER_SEC)
#define COMMIT_POLL (20 * USEC_PER_MS)

/* How often a mapping that does not fit is tried again while other modules are yet to be heard. */
#define SIBLING_POLL (200 * USEC_PER_MS)

/* NULL unless it is about to get a new one. */
static const char *coming_mapping(const struct module *module)
{
    if (module->mapping != MAPPING_AWAITED)
        return NULL;
    return module->proposed_mapping ? module->proposed_mapping : module->cse_mapping;
}

/* It must fit with what other modules are about to get. */
static struct sdt_profile *remap_proposal(const struct module *module, const char *text,
                                          struct diag_list *problems)
{
    const struct device *device = module->device;
    struct sdt_mapping *mappings = memory_zeroed(device->profile->module_count, sizeof *mappings);
    size_t count = 0;
    for (size_t i = 0; i < device->profile->module_count; i++) {
        const struct module *other = &device->modules[i];
        const char *wanted = other == module ? text : coming_mapping(other);
        if (wanted)
            mappings[count++] = (struct sdt_mapping){other->model, wanted};
    }
    struct sdt_profile *profile =
        sdt_profile_remap_together(device->profile, mappings, count, device->settings.id, problems);
    free(mappings);
    return profile;
}

static int check_proposal(struct request *request)
{
    const cJSON *text = request->update->attributes->child;
    if (text->next)
        return ae_refuse(request->update, M2M_NOT_ALLOWED, "it must be the only attribute");
    if (!cJSON_IsString(text))
        return ae_refuse(request->update, M2M_BAD_REQUEST, "it must be a string");
    struct diag_list problems = {0};
    struct sdt_profile *profile = remap_proposal(request->module, text->valuestring, &problems);
    if (!profile)
        return request_refuse_problems(request, &problems);
    sdt_profile_unref(profile);
    return M2M_OK;
}

static int accept_proposal(struct request *request)
{
    struct module *module = request->module;
    struct device *device = module->device;
    if (!device->mapping_from_cse)
        return ae_refuse(request->update, M2M_NOT_ALLOWED, "the profile decides nodnProperties");
    if (!request_may_administer(request))
        return ae_refuse(request->update,
                         request_may_write(request) ? M2M_NOT_ALLOWED : M2M_NO_PRIVILEGE,
                         "the originator is not in access.admin");
    int status = request_check_deadline(request);
    if (status == M2M_OK)
        status = check_proposal(request);
    if (status != M2M_OK) {
        fault_report(device, FAULT_BAD_SETTINGS, "nodnProperties of %s refused: %s",
                     module->model->name, request->update->reason);
        return status;
    }
    usec_t now = clock_monotonic();
    module->mapping = MAPPING_AWAITED;
    module->proposal_ends = now + COMMIT_TIMEOUT;
    memory_set_text(&module->proposed_mapping, request->update->attributes->child->valuestring);
    polling_apply(device);
    ae_begin_write(request->update, NULL, 0);
    ae_retrieve(module->resource, now + COMMIT_POLL);
    return M2M_OK;
}

void mapping_handle(struct request *request)
{
    request_answer(request, accept_proposal(request));
}

static void set_state(struct module *module, enum mapping_state state)
{
    if (module->mapping == state)
        return;
    module->mapping = state;
    polling_apply(module->device);
    request_wake_all(module->device);
}

void mapping_keep(struct module *module)
{
    memory_set_text(&module->cse_mapping, NULL);
    memory_set_text(&module->proposed_mapping, NULL);
    set_state(module, MAPPING_SETTLED);
}

static bool awaits_commit(struct module *module, const char *text)
{
    usec_t now = clock_monotonic();
    if (module->proposed_mapping && strcmp(module->proposed_mapping, text) != 0 &&
        now < module->proposal_ends) {
        ae_retrieve(module->resource, now + COMMIT_POLL);
        return true;
    }
    memory_set_text(&module->proposed_mapping, NULL);
    return false;
}

/* The CSE has a mapping for it that is not in force. */
static bool is_waiting(const struct module *module)
{
    return module->mapping != MAPPING_SETTLED && module->cse_mapping && !module->proposed_mapping;
}

/* Applies the module's mapping with those of all that wait, except `left_out`. */
static struct sdt_profile *remap_all_but(const struct module *module, const struct module *left_out)
{
    const struct device *device = module->device;
    struct sdt_mapping *mappings = memory_zeroed(device->profile->module_count, sizeof *mappings);
    size_t count = 0;
    for (size_t i = 0; i < device->profile->module_count; i++) {
        const struct module *other = &device->modules[i];
        if (other == module || (other != left_out && is_waiting(other)))
            mappings[count++] = (struct sdt_mapping){other->model, other->cse_mapping};
    }
    struct diag_list problems = {0};
    struct sdt_profile *profile = count > 1
                                      ? sdt_profile_remap_together(device->profile, mappings, count,
                                                                   device->settings.id, &problems)
                                      : NULL;
    diag_free(&problems);
    free(mappings);
    return profile;
}

/* Modules that have traded addresses fit only together, and a third that is invalid must not stop
 * them. */
static struct sdt_profile *remap_with_others(const struct module *module)
{
    const struct device *device = module->device;
    struct sdt_profile *profile = remap_all_but(module, NULL);
    for (size_t i = 0; !profile && i < device->profile->module_count; i++) {
        const struct module *other = &device->modules[i];
        if (other != module && is_waiting(other))
            profile = remap_all_but(module, other);
    }
    return profile;
}

static bool has_unheard_module(const struct device *device)
{
    for (size_t i = 0; i < device->profile->module_count; i++) {
        const struct module *module = &device->modules[i];
        if (module->proposed_mapping ||
            (module->mapping == MAPPING_AWAITED && !module->cse_mapping &&
             ae_state(module->resource) == AE_UNKNOWN))
            return true;
    }
    return false;
}

static void switch_profile(struct module *module, struct sdt_profile *profile)
{
    struct device *device = module->device;
    device_remap(device, profile);
    log_info("%s: now mapped as its nodnProperties on the CSE says", ae_target(module->resource));
    ae_synchronize(device->resource, 0);
    for (size_t i = 0; i < device->profile->module_count; i++) {
        if (&device->modules[i] != module && is_waiting(&device->modules[i]))
            ae_retrieve(device->modules[i].resource, 0);
    }
}

static void reject(struct module *module, const struct diag_list *problems)
{
    if (module->mapping == MAPPING_AWAITED && has_unheard_module(module->device)) {
        ae_retrieve(module->resource, clock_monotonic() + SIBLING_POLL);
        return;
    }
    const char *text = diag_text(problems);
    if (module->mapping != MAPPING_INVALID)
        fault_report(module->device, FAULT_BAD_SETTINGS,
                     "%s is not polled until an admin corrects its mapping on the CSE: %.*s",
                     module->model->name, (int)strcspn(text, "\n"), text);
    set_state(module, MAPPING_INVALID);
}

static void adopt(struct module *module)
{
    struct diag_list problems = {0};
    const struct device *device = module->device;
    struct sdt_profile *profile = sdt_profile_remap(
        device->profile, module->model, module->cse_mapping, device->settings.id, &problems);
    if (!profile)
        profile = remap_with_others(module);
    if (!profile)
        reject(module, &problems);
    diag_free(&problems);
    if (!profile)
        return;
    bool differs = !sdt_profile_equal(profile, device->profile);
    if (differs)
        switch_profile(module, profile);
    else
        sdt_profile_unref(profile);
    set_state(module, MAPPING_SETTLED);
    /* At a start the CSE's values already go with its mapping. */
    bool shows_old_addresses = module->proposal_ends || module->published_at;
    if (differs && (!module->model->on_read || shows_old_addresses))
        monitor_republish(module);
}

void mapping_follow(struct module *module, const char *text)
{
    if (!text)
        text = "";
    /* Without a cache to hold it, the mapping is fetched anew for each period. */
    if (!module->device->cache_settings.on && !module->model->on_read)
        ae_retrieve(module->resource, clock_monotonic() + module->model->period);
    bool is_in_force = module->mapping == MAPPING_SETTLED && module->cse_mapping &&
                       strcmp(module->cse_mapping, text) == 0;
    if (is_in_force || awaits_commit(module, text))
        return;
    memory_set_text(&module->cse_mapping, text);
    adopt(module);
}
