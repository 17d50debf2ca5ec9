/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DROPIN_H
#define GOK_DROPIN_H

struct module;

int gok_dropin_coming(struct module *mod);
void gok_dropin_going(struct module *mod);

#endif /* GOK_DROPIN_H */
