/* Cache settings, from a writer or from the state folder: what is accepted is in range, monitors no
 * write-only point, and comes back the same after being saved. */
#include "ipe/modbus/cache_settings.h"
#include "sdt/profile.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define POINT_COUNT 3
#define WRITE_ONLY 2

static const char base[] =
    "{\"modules\":[{\"name\":\"m\",\"dataPoints\":[{\"name\":\"a\",\"reference\":30001}]},"
    "{\"name\":\"n\",\"publish\":\"onRead\",\"dataPoints\":[{\"name\":\"b\",\"reference\":30002},"
    "{\"name\":\"c\",\"reference\":40001,\"readable\":false}]}]}";

static void check(const struct cache_settings *settings, const struct sdt_profile *profile)
{
    if (settings->refresh_rate < USEC_PER_MS || settings->refresh_rate > USEC_PER_SEC * 86400 * 7 ||
        settings->monitored[WRITE_ONLY])
        abort();

    bool monitored[POINT_COUNT];
    struct cache_settings again = {.monitored = monitored};
    struct diag_list problems = {0};
    struct buf saved = {0};
    cache_settings_default(&again, profile, settings->on_by_default);
    again.on = !settings->on; /* so that only the saved text can set it right */
    cache_settings_print_saved(&saved, settings, profile);
    if (!cache_settings_parse_saved(&again, profile, buf_text(&saved), &problems) ||
        again.on != settings->on || again.refresh_rate != settings->refresh_rate ||
        memcmp(monitored, settings->monitored, sizeof monitored) != 0)
        abort();
    buf_free(&saved);
}

static void try_parsing(const struct sdt_profile *profile, const char *text, bool as_saved)
{
    bool monitored[POINT_COUNT];
    struct cache_settings settings = {.monitored = monitored};
    struct diag_list problems = {0};
    cache_settings_default(&settings, profile, true);
    bool accepted = as_saved ? cache_settings_parse_saved(&settings, profile, text, &problems)
                             : cache_settings_parse(&settings, profile, text, &problems);
    if (accepted != (problems.count == 0))
        abort();
    if (accepted)
        check(&settings, profile);
    diag_free(&problems);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct sdt_profile *profile;
    struct diag_list problems = {0};
    struct buf text = {0};

    if (!profile)
        profile = sdt_profile_parse(base, strlen(base), "fuzz.json", &problems);
    if (!profile)
        abort();
    buf_append(&text, data, size);
    try_parsing(profile, buf_text(&text), false);
    try_parsing(profile, buf_text(&text), true);
    buf_free(&text);
    return 0;
}
