#include "tests/unit/sdt_support.h"

#include "sdt/codec.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *quoted(const char *format, ...)
{
    static char text[8192];
    char fresh[sizeof text];
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(fresh, sizeof fresh, format, arguments);
    va_end(arguments);
    assert_in_range(length, 0, sizeof text - 1);
    for (int i = 0; i <= length; i++)
        text[i] = fresh[i] == '\'' ? '"' : fresh[i];
    return text;
}

void assert_contains(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("expected `%s` in:\n%s", part, text);
}

static struct sdt_profile *parse(const char *json, struct diag_list *problems)
{
    const char *text = quoted("%s", json);
    return sdt_profile_parse(text, strlen(text), "test.json", problems);
}

struct sdt_profile *profile_from(const char *json)
{
    struct diag_list problems = {0};
    struct sdt_profile *profile = parse(json, &problems);
    assert_string_equal(buf_text(&problems.text), "");
    assert_non_null(profile);
    return profile;
}

struct sdt_profile *profile_with_point(const char *keys)
{
    return profile_from(quoted("{'modules':[{'name':'m','dataPoints':[{'name':'p',"
                               "'registerType':'holdingRegister','address':0,%s}]}]}",
                               keys));
}

struct sdt_profile *shipped_profile(const char *name)
{
    struct diag_list problems = {0};
    char *path = sdt_profile_locate(name, ".");
    assert_non_null(path);
    struct sdt_profile *profile = sdt_profile_load(path, &problems);
    free(path);
    assert_string_equal(buf_text(&problems.text), "");
    return profile;
}

void assert_refused(const char *json, const char *part)
{
    struct diag_list problems = {0};
    if (parse(json, &problems))
        fail_msg("loaded, though it should say `%s`", part);
    assert_contains(buf_text(&problems.text), part);
    assert_contains(buf_text(&problems.text), "; ");
    diag_free(&problems);
}

const struct sdt_point *point_named(const struct sdt_profile *profile, const char *module,
                                    const char *name)
{
    const struct sdt_module *found = sdt_find_module(profile, module);
    const struct sdt_point *point = found ? sdt_find_point(found, name) : NULL;
    if (!point)
        fail_msg("there is no %s/%s", module, name);
    return point;
}

void assert_decodes(const struct sdt_point *point, const char *words, const char *expected)
{
    uint16_t registers[SDT_MAX_WORDS] = {0};
    char value[SDT_VALUE_SIZE];
    size_t count = 0;

    for (char *end; *words; words = end)
        registers[count++] = (uint16_t)strtoul(words, &end, 16);
    assert_int_equal(count, sdt_point_word_count(point));
    bool decoded = sdt_decode(point, registers, value);
    assert_string_equal(decoded ? value : "no value", expected ? expected : "no value");
}

/* SplitMix64. */
uint64_t next_random(uint64_t *state)
{
    uint64_t mixed = *state += UINT64_C(0x9E3779B97F4A7C15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94D049BB133111EB);
    return mixed ^ mixed >> 31;
}
