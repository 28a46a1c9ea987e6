/* Parses YAML or JSON into a document's nodes. */
#ifndef IDMUX_SETTINGS_YAML_H
#define IDMUX_SETTINGS_YAML_H

#include "gateway/settings/document.h"

/*
 * Both set the document's `root`, or report why they cannot. The caller has set its `path`, `pool`
 * and `errors`.
 */
bool yaml_read_file(struct document *document);
bool yaml_read_text(struct document *document, const char *data, size_t len);

#endif
