/* An import, of a table or a device file, either gives a reason that points into it, or a profile
 * that loads. */
#include "sdt/import.h"
#include "sdt/model.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* One of `count` values, or none, by the next digit of `choice`. */
static int pick(unsigned *choice, unsigned count)
{
    int value = (int)(*choice % (count + 1)) - 1;
    *choice /= count + 1;
    return value;
}

static void check(const uint8_t *data, size_t size, const struct sdt_import_options *options)
{
    struct diag_list notes = {0};
    struct diag_list problems = {0};
    struct buf profile = {0};
    bool done =
        sdt_import_table(&profile, (const char *)data, size, "t", options, &notes, &problems);

    /* The loader's verdict on the result comes under another file name than "t". */
    if (done == (problems.count > 0) || done != (profile.length > 0) ||
        strncmp(buf_text(&problems.text), "imported:", strlen("imported:")) == 0)
        abort();
    buf_free(&profile);
    diag_free(&notes);
    diag_free(&problems);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const columns[] = {NULL, NULL, NULL, "address=1,name=2", "scale=Gain"};
    struct sdt_import_options options = sdt_import_defaults();
    unsigned choice = 0;

    check(data, size, &options);
    for (size_t i = 0; i < size; i++)
        choice = choice * 31 + data[i];
    options.skip_bad_rows = true;
    options.numbering = pick(&choice, SDT_BY_REFERENCE + 1);
    options.radix = pick(&choice, SDT_DECIMAL + 1);
    options.scaling = pick(&choice, SDT_DECIMALS + 1);
    options.mark = pick(&choice, SDT_COMMA + 1);
    options.table = pick(&choice, SDT_TABLE_BY_ACCESS + 1);
    options.type = pick(&choice, SDT_STRING + 1);
    options.order = pick(&choice, SDT_DCBA + 1);
    options.access = pick(&choice, SDT_READ_WRITE + 1);
    options.limits = pick(&choice, SDT_SCALED_LIMITS + 1);
    options.pairing = pick(&choice, SDT_APART + 1);
    options.variant = pick(&choice, 2);
    options.types = "2=s16*0.1,6=u8";
    options.slave = "1";
    options.base = 40070;
    options.repeat = "g=2,N=3";
    options.command = "import";
    options.columns = columns[choice % (sizeof columns / sizeof columns[0])];
    check(data, size, &options);
    return 0;
}
