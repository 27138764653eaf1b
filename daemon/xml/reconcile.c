#include "daemon/xml/reconcile.h"

void document_reconcile(struct document *document, const struct key *base,
			const struct dialect *dialect, struct problems *problems)
{
	(void)document, (void)base, (void)dialect, (void)problems;
}
