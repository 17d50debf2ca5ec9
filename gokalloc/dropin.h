/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DROPIN_H
#define GOK_DROPIN_H

void gok_dropin_init(void);
void gok_dropin_exit(void);

#endif /* GOK_DROPIN_H */
