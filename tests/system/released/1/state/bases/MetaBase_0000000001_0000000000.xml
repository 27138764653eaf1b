<?xml version="1.0"?>
<configuration>
<MBProperty>
<IIS_Global Location="." ChangeNumber="1" HistoryMajorVersionNumber="1"/>
<Site Location="/LM" EnableEditWhileRunning="1" Title="first"/>
<!-- the shop -->
<Site Location="/LM/Shop"/>
<Site Location="/LM/Old"/>
</MBProperty>
</configuration>
