/* The cse, ae and mqtt sections, with the keys that only the gateway has. */
#include "ipe/app/config/loader.h"

const char *const config_dialect_names[] = {"standard", "containers", "om2m", "tinyiot",
                                            "mobius",   "mobius4",    NULL};
const char *const config_write_mode_names[] = {"blocking", "notified", NULL};

static void read_dialect(struct loader *loader, const cJSON *cse)
{
    const struct reader *reader = &loader->reader;
    struct config *config = loader->config;

    config->dialect = (enum config_dialect)reader_choice(
        reader, cse, "dialect", config_dialect_names, CONFIG_DIALECT_STANDARD);
    bool can_block = config->dialect == CONFIG_DIALECT_STANDARD;

    config->write_mode = (enum config_write_mode)reader_choice(
        reader, cse, "writes", config_write_mode_names,
        can_block ? CONFIG_WRITES_BLOCKING : CONFIG_WRITES_NOTIFIED);
    if (config->write_mode == CONFIG_WRITES_BLOCKING && !can_block)
        reader_error(
            reader, json_member(cse, "writes"),
            "the dialect \"%s\" has no blocking updates; write \"notified\", or remove \"writes\"",
            config_dialect_names[config->dialect]);
}

void loader_read_cse(struct loader *loader, const cJSON *root)
{
    const struct m2m_loader sections = {
        .reader = &loader->reader,
        .folder = loader->folder,
        .with_secrets = loader->with_secrets,
        .default_name = "modbus-ipe",
        .default_listen = "127.0.0.1:8090",
        .texts = &loader->storage->cse_texts,
    };

    loader->config->ae_name = m2m_config_read(&sections, root, &loader->config->cse);
    loader->config->ae_heartbeat =
        reader_duration(&loader->reader, json_member(root, "ae"), "heartbeat", 100 * USEC_PER_MS,
                        3600 * USEC_PER_SEC, 5 * USEC_PER_SEC);
    read_dialect(loader, json_member(root, "cse"));
}
