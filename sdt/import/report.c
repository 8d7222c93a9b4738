/* Questions, refusals and notes. */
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

/* Drops what would break a line, and the half of a character that a shortened quotation ends in. */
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

void import_note(struct importer *importer, enum import_topic topic, int line, const char *format,
                 ...)
{
    struct buf message = {0};
    va_list arguments;

    if (!is_new(&importer->noted, topic))
        return;
    va_start(arguments, format);
    format_cleanly(&message, format, arguments);
    va_end(arguments);
    diag_add(importer->notes, importer->file, line, "note: %s", buf_text(&message));
    buf_printf(&importer->remarks, "// Line %d of the table: %s\n", line, buf_text(&message));
    buf_free(&message);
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
        import_note(importer, TOPIC_ANY, entry->row->line, "left out, as %s", buf_text(&message));
    else if (importer->refusals++ < MAX_REFUSALS_SHOWN)
        diag_add(importer->problems, importer->file, entry->row->line, "%s", buf_text(&message));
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
