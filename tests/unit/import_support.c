#include "tests/unit/import_support.h"

#include <stdio.h>
#include <string.h>

struct sdt_import_options options;
struct diag_list notes;

static void summarise_point(struct buf *out, const struct sdt_point *point)
{
    static const char *const tables[] = {"co", "di", "hr", "ir"};

    buf_printf(out, "%s%s", out->length ? "; " : "", point->name);
    if (point->formula)
        buf_printf(out, " = %s", point->formula);
    else
        buf_printf(out, " %s%u", tables[point->table], sdt_point_address(point, 0));
    for (unsigned i = 1; point->addresses && i < point->length; i++)
        buf_printf(out, ",%u", point->addresses[i]);
    if (!point->formula)
        buf_printf(out, " %s", sdt_type_name(point->type));
    if (point->type == SDT_STRING)
        buf_printf(out, "[%u]", point->length);
    if (point->order != SDT_ABCD)
        buf_printf(out, " %s", sdt_order_name(point->order));
    if (point->mask)
        buf_printf(out, " &%04X", point->mask);
    const char *parts[][2] = {{" *", point->scale},
                              {" +", point->offset},
                              {" ", point->unit},
                              {" >=", point->min},
                              {" <=", point->max}};
    for (size_t i = 0; i < COUNT(parts); i++) {
        if (parts[i][1])
            buf_printf(out, "%s%s", parts[i][0], parts[i][1]);
    }
    if (point->exponent)
        buf_printf(out, " ^%s", point->exponent->name);
    buf_printf(out, "%s%s", point->invert ? " inverted" : "",
               point->sign_magnitude ? " magnitude" : "");
    if (point->has_invalid)
        buf_printf(out, " !%llX", (unsigned long long)point->invalid);
    for (size_t i = 0; i < point->label_count; i++)
        buf_printf(out, " %s=%s", point->labels[i].value, point->labels[i].label);
    if (point->has_write_address)
        buf_printf(out, " to %u", point->write_address);
    if (point->writable)
        buf_puts(out, point->readable ? " rw" : " w");
}

struct sdt_profile *import(const char *table, struct diag_list *problems)
{
    struct buf text = {0};

    diag_free(&notes);
    bool done = sdt_import_table(&text, table, strlen(table), "t.csv", &options, &notes, problems);
    options = sdt_import_defaults();
    assert_int_equal(done, text.length > 0);
    assert_int_equal(done, problems->count == 0);
    struct sdt_profile *profile =
        done ? sdt_profile_parse(text.data, text.length, "t.json", problems) : NULL;
    buf_free(&text);
    return profile;
}

void assert_means(const char *table, const char *points)
{
    struct diag_list problems = {0};
    struct buf summary = {0};
    struct sdt_profile *profile = import(table, &problems);

    if (!profile)
        fail_msg("%s\nwas refused:\n%s", table, buf_text(&problems.text));
    for (size_t i = 0; profile && i < profile->point_count; i++)
        summarise_point(&summary, &profile->points[i]);
    if (strcmp(buf_text(&summary), points) != 0)
        fail_msg("%s\ngave `%s`, not `%s`", table, buf_text(&summary), points);
    buf_free(&summary);
    sdt_profile_unref(profile);
}

void assert_stops(const char *table, const char *message)
{
    struct diag_list problems = {0};

    if (import(table, &problems))
        fail_msg("%s\nwas imported, though it should say `%s`", table, message);
    assert_contains(buf_text(&problems.text), message);
    diag_free(&problems);
}

void assert_noted(const char *note)
{
    assert_contains(buf_text(&notes.text), note);
}

void assert_each_means(const char *before, const char *after, const char *const cases[][2],
                       size_t count)
{
    for (size_t i = 0; i < count; i++) {
        char table[1024];
        snprintf(table, sizeof table, "%s%s%s", before, cases[i][0], after);
        if (cases[i][1][0] == '!')
            assert_stops(table, cases[i][1] + 1);
        else
            assert_means(table, cases[i][1]);
    }
}

int reset_import(void **state)
{
    (void)state;
    options = sdt_import_defaults();
    diag_free(&notes);
    return 0;
}
