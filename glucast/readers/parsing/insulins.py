"""Patterns that tell the two kinds of insulin apart, by brand or by word in several languages."""

LONG_ACTING = (
    "lantus|levemir|toujeo|basaglar|semglee|tresiba|glargine|detemir|degludec|insulatard"
    r"|protaphane|isophane|nph|\blong|\bl[aå]ng|\blent|prolong|larga|długo|pitkä|dlouh|hosszú|basal"
    "|длительн|продл[её]н|пролонг"
)
FAST_ACTING = (
    "fiasp|afrezza|apidra|novolog|humalog|lyumjev|admelog|lispro|aspart|glulisine"
    "|fast|r[aá]pid|schnell|kurz|snel|snabb|hurtig|szybko|pika|nopea|rychl|gyors|veloce|bolus"
    "|быстр|коротк"
)
