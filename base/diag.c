#include "base/diag.h"

void diag_vadd(struct diag_list *list, const char *file, int line, const char *format,
               va_list arguments)
{
    struct buf *text = &list->text;
    size_t start = text->length;

    list->count++;
    if (start >= DIAG_MAX_TEXT)
        return;
    if (line > 0)
        buf_printf(text, "%s:%d: ", file, line);
    else
        buf_printf(text, "%s: ", file);
    buf_vprintf(text, format, arguments);

    /* Messages quote the input, which must not break the line or drive a terminal. */
    for (size_t i = start; i < text->length; i++) {
        if ((unsigned char)text->data[i] < 0x20 || text->data[i] == 0x7F)
            text->data[i] = '?';
    }
    buf_puts(text, "\n");
    if (text->length >= DIAG_MAX_TEXT)
        buf_puts(text, "any further problems are not shown; mend these first\n");
}

void diag_add(struct diag_list *list, const char *file, int line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    diag_vadd(list, file, line, format, arguments);
    va_end(arguments);
}

const char *diag_text(const struct diag_list *list)
{
    return list->text.failed ? "out of memory; free some, or make the file smaller\n"
                             : buf_text(&list->text);
}

void diag_free(struct diag_list *list)
{
    buf_free(&list->text);
    list->count = 0;
}
