<?xml version="1.0"?>
<configuration>
<MBProperty>
<IIS_Global Location="." ChangeNumber="3" HistoryMajorVersionNumber="2"/>
<Site Location="/LM" EnableEditWhileRunning="1" Title="edited"/>
<!-- the shop -->
<Site Location="/LM/Shop" Password="6d62536c01ed155271e84ccaa2be1c293be7a44938b16c638091e63e402e3e7905458c8f067cb957f6d4cb16ce0c9448284c67025db8b2841bafbea96b9416053c3eeff55ddb4e87236cfccdcf18ccddf17524f56addef0c69c9b1e45a"/>
<Site Location="/LM/Old"/>
</MBProperty>
</configuration>
