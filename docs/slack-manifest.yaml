# A Slack app for Countersign, in Socket Mode. slack.md has the steps, and the changes for HTTP.
display_information:
  name: Countersign
  description: Ask for approvals and decide them without leaving Slack.
features:
  bot_user:
    display_name: Countersign
    always_online: true
  app_home:
    home_tab_enabled: true
    messages_tab_enabled: true
    messages_tab_read_only_enabled: false
  slash_commands:
    - command: /countersign
      description: Make a request, or see what waits for you
      usage_hint: "[your request] | pending | mine | cancel | away | help"
      should_escape: true
oauth_config:
  scopes:
    bot:
      - app_mentions:read
      - channels:read
      - chat:write
      - commands
      - files:read
      - files:write
      - groups:read
      - im:history
      - users:read
      - users:read.email
settings:
  event_subscriptions:
    bot_events:
      - app_home_opened
      - app_mention
      - message.im
  interactivity:
    is_enabled: true
  socket_mode_enabled: true
  org_deploy_enabled: false
  token_rotation_enabled: false
