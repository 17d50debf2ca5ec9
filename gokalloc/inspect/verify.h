/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_VERIFY_H
#define GOK_VERIFY_H

struct gok_inspector;
struct seq_file;

int gok_verify(struct gok_inspector *inspector, struct seq_file *m);

#endif /* GOK_VERIFY_H */
