#include "ipe/app/outputs/retained.h"

#include "base/members.h"
#include "base/memory.h"
#include "base/state.h"

#include <stdlib.h>
#include <string.h>

#define STATE_KIND "outputs"
#define STATE_NAME "mqtt"
#define FORMAT_VERSION 1

/* It frees itself, so it may outlive its owner. */
struct retained_job {
    struct worker_job job;
    struct retained *owner; /* NULL if nobody waits for it */
    const char *folder;
    char *url;
    cJSON *kept_prefixes; /* NULL if the stored topics are only to be replaced */
    cJSON *current;
    cJSON *obsolete;
};

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static bool has_prefix_in(const char *topic, const cJSON *prefixes)
{
    for (const cJSON *prefix = prefixes->child; prefix; prefix = prefix->next) {
        if (strncmp(topic, prefix->valuestring, strlen(prefix->valuestring)) == 0)
            return true;
    }
    return false;
}

static void find_obsolete(struct retained_job *job, const cJSON *stored)
{
    const char **sorted = memory_zeroed((size_t)cJSON_GetArraySize(job->current), sizeof *sorted);
    size_t count = 0;
    for (const cJSON *topic = job->current->child; topic; topic = topic->next)
        sorted[count++] = topic->valuestring;
    qsort((void *)sorted, count, sizeof *sorted, compare_texts);
    for (const cJSON *topic = stored ? stored->child : NULL; topic; topic = topic->next) {
        const char *name = cJSON_GetStringValue(topic);
        if (name && *name && !strpbrk(name, "+#") &&
            !bsearch((const void *)&name, (const void *)sorted, count, sizeof *sorted,
                     compare_texts))
            cJSON_AddItemToArray(has_prefix_in(name, job->kept_prefixes) ? job->current
                                                                         : job->obsolete,
                                 memory_checked(cJSON_CreateString(name)));
    }
    free((void *)sorted);
}

static void print_topics(struct buf *out, const cJSON *list)
{
    for (const cJSON *topic = list->child; topic; topic = topic->next) {
        buf_json_next(out);
        buf_json_string(out, topic->valuestring);
    }
}

/* On the storage thread. */
static void update_file(void *context)
{
    struct retained_job *job = context;
    char *old = state_load(job->folder, STATE_KIND, STATE_NAME);
    cJSON *stored = old ? members_parse_json(old) : NULL;
    const char *url = json_string(stored, "url");
    /* On another broker, these topics may be somebody else's. */
    if (job->kept_prefixes && url && strcmp(url, job->url) == 0 &&
        json_number(stored, "version") == FORMAT_VERSION)
        find_obsolete(job, json_member(stored, "topics"));

    struct buf text = {0};
    buf_printf(&text, "{\"version\":%d", FORMAT_VERSION);
    buf_json_member(&text, "url", job->url);
    buf_puts(&text, ",\"topics\":[");
    print_topics(&text, job->current);
    print_topics(&text, job->obsolete);
    buf_puts(&text, "]}");
    if (!old || strncmp(old, members_text(&text), text.length) != 0)
        state_save(job->folder, STATE_KIND, STATE_NAME, members_text(&text));
    buf_free(&text);
    cJSON_Delete(stored);
    free(old);
}

static void on_updated(void *context)
{
    struct retained_job *job = context;
    struct retained *owner = job->owner;
    if (owner) {
        owner->job = NULL;
        owner->current = job->current;
        owner->obsolete = job->obsolete;
        owner->found(owner->context);
    } else {
        cJSON_Delete(job->current);
        cJSON_Delete(job->obsolete);
    }
    cJSON_Delete(job->kept_prefixes);
    free(job->url);
    free(job);
}

static struct retained_job *submit(struct retained *retained, cJSON *topics, cJSON *kept_prefixes)
{
    struct retained_job *job = memory_zeroed(1, sizeof *job);
    *job = (struct retained_job){
        .job = {.run = update_file, .done = on_updated, .context = job},
        .owner = kept_prefixes ? retained : NULL,
        .folder = retained->gateway->state_dir,
        .url = memory_format("%s", retained->url),
        .kept_prefixes = kept_prefixes,
        .current = topics,
        .obsolete = memory_checked(cJSON_CreateArray()),
    };
    worker_submit(retained->gateway->storage, &job->job);
    return job;
}

void retained_free(struct retained *retained)
{
    if (retained->job)
        retained->job->owner = NULL;
    cJSON_Delete(retained->current);
    cJSON_Delete(retained->obsolete);
    retained->job = NULL;
    retained->current = retained->obsolete = NULL;
}

void retained_set(struct retained *retained, cJSON *topics, cJSON *kept_prefixes)
{
    retained_free(retained);
    retained->job = submit(retained, topics, kept_prefixes);
}

const char *retained_obsolete(const struct retained *retained)
{
    return retained->obsolete ? cJSON_GetStringValue(retained->obsolete->child) : NULL;
}

void retained_cleared(struct retained *retained)
{
    cJSON_DeleteItemFromArray(retained->obsolete, 0);
    if (retained->obsolete->child)
        return;
    submit(retained, retained->current, NULL);
    retained->current = NULL;
}
