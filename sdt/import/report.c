/* Questions, refusals, notes and assumptions. */
#include "sdt/import/importer.h"

#include "base/text.h"

#include <string.h>

#define MAX_REFUSALS_SHOWN 20

static bool is_new(unsigned *given, enum import_topic topic)
{
    bool seen = topic != TOPIC_ANY && *given & 1U << topic;
    *given |= 1U << topic;
    return !seen;
}

/* Drops control characters, and any UTF-8 sequence that a precision such as %.40s has cut short. */
static void format_cleanly(struct buf *out, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

static void format_cleanly(struct buf *out, const char *format, va_list arguments)
{
    struct buf raw = {0};

    buf_vprintf(&raw, format, arguments);
    for (const char *at = buf_text(&raw); *at;) {
        size_t size = text_utf8_size(at, strnlen(at, 4));
        if ((unsigned char)*at >= ' ')
            buf_append(out, at, size);
        at += size ? size : 1;
    }
    buf_free(&raw);
}

void import_ask(struct importer *importer, enum import_topic topic, int line, const char *format,
                ...)
{
    struct buf message = {0};
    va_list arguments;

    if (!is_new(&importer->asked, topic))
        return;
    va_start(arguments, format);
    format_cleanly(&message, format, arguments);
    va_end(arguments);
    diag_add(importer->problems, importer->file, line, "%s", buf_text(&message));
    buf_free(&message);
}

__attribute__((format(printf, 5, 0))) static void add_note(struct importer *importer,
                                                           struct diag_list *list,
                                                           enum import_topic topic, int line,
                                                           const char *format, va_list arguments)
{
    struct buf message = {0};

    if (!is_new(&importer->noted, topic))
        return;
    format_cleanly(&message, format, arguments);
    diag_add(list, importer->file, line, "note: %s", buf_text(&message));
    if (line > 0)
        buf_printf(&importer->remarks, "// Line %d of the %s: %s\n", line,
                   importer->titles ? "table" : "source", buf_text(&message));
    else
        buf_printf(&importer->remarks, "// %s\n", buf_text(&message));
    buf_free(&message);
}

void import_note(struct importer *importer, enum import_topic topic, int line, const char *format,
                 ...)
{
    va_list arguments;

    va_start(arguments, format);
    add_note(importer, importer->notes, topic, line, format, arguments);
    va_end(arguments);
}

void import_assume(struct importer *importer, enum import_topic topic, int line, const char *format,
                   ...)
{
    va_list arguments;

    va_start(arguments, format);
    add_note(importer, &importer->assumptions, topic, line, format, arguments);
    va_end(arguments);
}

bool import_leave_out(struct importer *importer, struct import_entry *entry, const char *format,
                      ...)
{
    struct buf message = {0};
    va_list arguments;

    va_start(arguments, format);
    format_cleanly(&message, format, arguments);
    va_end(arguments);
    if (!entry->refused)
        import_note(importer, TOPIC_ANY, entry->line,
                    "\"%.80s\" is left out, as %s; if you need it, add it to the profile",
                    entry->wording, buf_text(&message));
    entry->refused = true;
    buf_free(&message);
    return false;
}

void import_note_loss(struct importer *importer, const struct import_entry *entry, const char *key)
{
    import_note(importer, TOPIC_ANY, entry->line,
                "\"%.80s\" is imported without its \"%.40s\"; see whether you need that",
                entry->wording, key);
}

/* For a shell. The text may come from the file, and must not end the quotes or the line. */
static void append_within_quotes(struct buf *out, const char *text)
{
    for (; *text; text++) {
        if (*text == '\'')
            buf_puts(out, "'\\''");
        else if ((unsigned char)*text >= ' ')
            buf_append(out, text, 1);
    }
}

void import_offer(struct importer *importer, const char *option, const char *choices)
{
    if (strstr(buf_text(&importer->open_options), option))
        return;
    buf_printf(&importer->open_options, " %s '", option);
    append_within_quotes(&importer->open_options, choices);
    buf_puts(&importer->open_options, "'");
}

void import_offer_columns(struct importer *importer, const char *format, ...)
{
    struct buf choices = {0};
    va_list arguments;

    va_start(arguments, format);
    buf_puts(&choices, ",");
    buf_vprintf(&choices, format, arguments);
    va_end(arguments);
    if (!strstr(buf_text(&importer->open_columns), buf_text(&choices)))
        buf_puts(&importer->open_columns, buf_text(&choices));
    buf_free(&choices);
}

bool import_refuse(struct importer *importer, struct import_entry *entry, const char *format, ...)
{
    struct buf message = {0};
    va_list arguments;

    va_start(arguments, format);
    format_cleanly(&message, format, arguments);
    va_end(arguments);
    entry->refused = true;
    if (importer->options->skip_bad_rows)
        import_note(importer, TOPIC_ANY, entry->line, "left out, as %s", buf_text(&message));
    else if (importer->refusals++ < MAX_REFUSALS_SHOWN)
        diag_add(importer->problems, importer->file, entry->line, "%s", buf_text(&message));
    buf_free(&message);
    return false;
}

void import_sum_up_refusals(struct importer *importer)
{
    if (importer->refusals > 0)
        diag_add(importer->problems, importer->file, 0,
                 "%zu row%s cannot be imported; correct the table, or go on without by "
                 "--skip-bad-rows",
                 importer->refusals, importer->refusals == 1 ? "" : "s");
}

/* No choice is made for the user, so the line is refused until each has been made. */
static void print_command(const struct importer *importer, struct buf *out)
{
    const char *given = importer->options->columns ? importer->options->columns : "";
    const char *open = buf_text(&importer->open_columns);

    if (*open || importer->open_options.length > 0)
        buf_puts(out, "Keep one of each a|b, fill in what is in capitals, and run:\n");
    else if (importer->refusals > 0)
        buf_puts(out, "To go on without those rows, run:\n");
    else
        return;
    buf_printf(out, "  %s%s", importer->options->command, buf_text(&importer->open_options));
    if (*given || *open) {
        buf_puts(out, " --columns '");
        append_within_quotes(out, given);
        buf_printf(out, "%s'", *given ? open : open + 1);
    }
    buf_puts(out, importer->refusals > 0 ? " --skip-bad-rows\n" : "\n");
}

void import_end_report(struct importer *importer, const struct sdt_profile *profile)
{
    struct diag_list *notes = importer->notes;

    if (profile)
        import_examples(&notes->text, profile);
    if (importer->assumptions.count > 0)
        buf_printf(&notes->text, "Assumed:\n%s", buf_text(&importer->assumptions.text));
    else if (profile)
        buf_puts(&notes->text, "Nothing was assumed.\n");
    notes->count += importer->assumptions.count;
    if (!profile && importer->options->command)
        print_command(importer, &importer->problems->text);
}
