# Scrapes idmux and loads its alerts. Paths start at this file. See docs/monitoring.md.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: idmux  # IdmuxDown and IdmuxAbsent look for this name.
    authorization:
      credentials_file: idmux-key  # The key of a caller with the `admin` scope.
    static_configs:
      # Each replica by its own address: through a load balancer, their counters would mix.
      - targets: ["127.0.0.1:8080"]
