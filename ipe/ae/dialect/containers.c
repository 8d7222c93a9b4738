#include "ipe/ae/dialect/containers.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/attributes.h"
#include "ipe/ae/dialect/memo.h"
#include "ipe/ae/dialect/translate.h"
#include "ipe/ae/mirror.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/resource.h"
#include "ipe/ae/subscription.h"

#include <stdlib.h>
#include <string.h>

#define RESULTS "results.ipe"
#define COMMANDS_KEPT 100

static bool can_create(const struct mirror *mirror, const cJSON *reading)
{
    (void)mirror;
    (void)reading;
    return true;
}

static void print_limit(struct buf *out, size_t instances)
{
    buf_json_key(out, "mni");
    buf_printf(out, "%zu", instances > 0 ? instances : 1);
}

static cJSON *create(struct uplink *uplink, struct mirror *mirror, const char *path,
                     const cJSON *reading)
{
    (void)reading;
    struct buf members = {0};
    attributes_labels(&members, mirror, NULL);
    print_limit(&members, mirror->device->history);
    policy_print(&members, uplink, POLICY_READ, NULL);
    cJSON *created =
        resource_create(uplink, path, M2M_TY_CONTAINER, mirror->type, buf_text(&members));
    buf_free(&members);
    return created;
}

static bool ensure_mailbox(struct uplink *uplink, const char *target, enum policy first,
                           const char *second_id)
{
    char *path = resource_path(uplink, target, NULL);
    cJSON *found = resource_retrieve(uplink, path);
    if (!found && resource_was_absent(uplink)) {
        struct buf members = {0};
        print_limit(&members, COMMANDS_KEPT);
        policy_print(&members, uplink, first, second_id);
        found = resource_create(uplink, path, M2M_TY_CONTAINER, "m2m:cnt", buf_text(&members));
        buf_free(&members);
    }
    bool ensured = found && resource_renew(uplink, path, found) &&
                   policy_assign(uplink, path, found, first, second_id);
    cJSON_Delete(found);
    free(path);
    return ensured;
}

/* Readers get no policy on the commands: a CSE that ignores `acod` would let them create one. */
bool containers_ensure_commands(struct uplink *uplink, struct mirror *mirror)
{
    char *commands = memory_format("%s/" CONTAINERS_COMMANDS, mirror->target);
    char *results = memory_format("%s/" RESULTS, mirror->target);
    const struct subscription guard = {commands, SUBSCRIPTION_GUARD, "{\"net\":[3]}",
                                       &mirror->guard_id, NULL};
    bool completed =
        ensure_mailbox(uplink, results, POLICY_READ, NULL) &&
        ensure_mailbox(uplink, commands, POLICY_OWNER, mirror->device->write_policy_id) &&
        subscription_ensure(uplink, &guard) && mirror_watch(uplink, mirror);
    free(results);
    free(commands);
    return completed;
}

static bool complete(struct uplink *uplink, struct mirror *mirror, const char *path, cJSON *found)
{
    struct buf limit = {0};
    print_limit(&limit, mirror->device->history);
    bool completed = resource_renew(uplink, path, found) &&
                     policy_assign(uplink, path, found, POLICY_READ, NULL) &&
                     (resource_has(found, buf_text(&limit)) ||
                      resource_update(uplink, path, mirror->type, buf_text(&limit))) &&
                     (mirror->role != MIRROR_DEVICE || containers_ensure_commands(uplink, mirror));
    buf_free(&limit);
    return completed;
}

static char *instance_path(const struct mirror *mirror, const char *path, const char *name)
{
    return memory_format("%s/%s%s", path, mirror->role == MIRROR_DEVICE ? RESULTS "/" : "", name);
}

/* An instance has every value of its module, as a flexContainer would after the same updates. */
static bool publish(struct uplink *uplink, struct mirror *mirror, const char *path,
                    const cJSON *reading)
{
    if (mirror->role == MIRROR_MODULE) {
        memo_learn(memo_of(mirror), reading);
        reading = mirror->memo->truth;
    }
    struct buf text = {0};
    struct buf content = {0};
    struct buf members = {0};
    json_print(&text, reading);
    translate_to_ascii(&content, buf_text(&text));
    buf_json_member(&members, "con", buf_text(&content));
    char *instance = instance_path(mirror, path, "");
    cJSON *created =
        resource_create(uplink, instance, M2M_TY_CONTENT_INSTANCE, "m2m:cin", buf_text(&members));
    bool published = created != NULL;
    cJSON_Delete(created);
    free(instance);
    buf_free(&members);
    buf_free(&content);
    buf_free(&text);
    return published;
}

cJSON *containers_content(const cJSON *instance)
{
    const cJSON *content = json_member(instance, "con");
    return cJSON_IsString(content) ? json_parse(content->valuestring, strlen(content->valuestring))
                                   : cJSON_Duplicate(content, true);
}

static cJSON *shown(struct uplink *uplink, struct mirror *mirror, const char *path)
{
    char *latest = instance_path(mirror, path, "la");
    cJSON *instance = resource_retrieve(uplink, latest);
    cJSON *values = containers_content(instance);
    if (instance && !values)
        resource_fail(uplink, M2M_NOT_FOUND, "%s is not one of our readings", latest);
    cJSON_Delete(instance);
    free(latest);
    return values;
}

const struct layout containers_layout = {
    .can_create = can_create,
    .create = create,
    .complete = complete,
    .publish = publish,
    .shown = shown,
    .guarded = CONTAINERS_COMMANDS,
};
