/* Whatever parses must print as strict JSON that parses to the same. */
#include "base/json.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_and_free(cJSON *root)
{
    struct buf first = {0};
    struct buf second = {0};
    if (!root)
        return;

    json_print(&first, root);
    cJSON *again = json_parse(first.data, first.length);
    json_print(&second, again);
    if (!again || strcmp(buf_text(&first), buf_text(&second)) != 0)
        abort();
    buf_free(&first);
    buf_free(&second);
    cJSON_Delete(again);
    cJSON_Delete(root);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct diag_list problems = {0};
    cJSON *loaded = json_load_text((const char *)data, size, "fuzz.json", &problems);

    if ((loaded == NULL) != (problems.count > 0))
        abort();
    check_and_free(loaded);
    check_and_free(json_parse((const char *)data, size));
    diag_free(&problems);
    return 0;
}
