"""Labels, tables, summaries, prediction and storage. Nothing here estimates."""
