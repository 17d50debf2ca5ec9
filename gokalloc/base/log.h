/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_LOG_H
#define GOK_LOG_H

#include "base/account.h"

bool gok_report_begin(struct gok_account *account, enum gok_counter counter, unsigned long n);
void gok_report_end(void);
void gok_report_duplicate(struct gok_account *account, const void *p);

#endif /* GOK_LOG_H */
